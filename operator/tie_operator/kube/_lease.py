"""Leader election on a Lease. kopf has none, and the client's own ends at the first lost packet."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Coroutine
from datetime import UTC, datetime

from tie_operator.kube._api import Api, ApiError
from tie_operator.kube._kinds import LEASE
from tie_operator.resource._schema import Json

_log = logging.getLogger(__name__)

DURATION_SECONDS = 15
# The leader gives up well before anyone else may take over.
_RENEW_WITHIN_SECONDS = 10
_RETRY_SECONDS = 2


def micro_time() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


class Election:
    def __init__(self, api: Api, namespace: str, name: str, identity: str) -> None:
        self._api, self._namespace, self._name, self._identity = api, namespace, name, identity
        self._seen: Json | None = None
        self._seen_at = 0.0
        self.leading = False

    async def run(self, lead: Callable[[], Coroutine[None, None, None]]) -> None:
        """Run `lead` whenever this process holds the Lease. When cancelled, hand it over."""
        try:
            while True:
                claimed_at = time.monotonic()
                if await self._claim():
                    await self._serve_term(lead, claimed_at)
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            await self._release()

    async def _serve_term(
        self, lead: Callable[[], Coroutine[None, None, None]], renewed_at: float
    ) -> None:
        _log.info("Leading as %s.", self._identity)
        self.leading = True
        try:
            async with asyncio.TaskGroup() as group:
                work = group.create_task(lead())
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(renewed_at + _RENEW_WITHIN_SECONDS) as deadline:
                        while self._holder() == self._identity:
                            await asyncio.sleep(_RETRY_SECONDS)
                            renewed_at = time.monotonic()
                            if await self._claim():
                                deadline.reschedule(renewed_at + _RENEW_WITHIN_SECONDS)
                _log.warning("Lost the Lease.")
                work.cancel()
        finally:
            self.leading = False

    async def _claim(self) -> bool:
        """Take or renew the Lease. The resource version in the write settles any race."""
        try:
            lease = await self._api.get(LEASE, self._namespace, self._name)
            # Expiry is judged on this process's clock, from when it saw the last renewal.
            if lease != self._seen:
                self._seen, self._seen_at = lease, time.monotonic()
            expired = time.monotonic() - self._seen_at > DURATION_SECONDS
            if self._holder() not in ("", self._identity) and not expired:
                return False
            spec = dict(lease["spec"]) if lease else {}
            if self._holder() != self._identity:
                transitions = spec.get("leaseTransitions", -1) + 1
                spec |= {"acquireTime": micro_time(), "leaseTransitions": transitions}
            await self._write(spec | {"holderIdentity": self._identity})
        except ApiError as error:
            _log.warning("Cannot claim the Lease: %s", error)
            return False
        return True

    async def _release(self) -> None:
        # Twice, since a renewal that was cancelled on its way can overtake the first attempt.
        for _ in range(2):
            with contextlib.suppress(ApiError, TimeoutError):
                async with asyncio.timeout(_RETRY_SECONDS):
                    self._seen = await self._api.get(LEASE, self._namespace, self._name)
                    if self._seen and self._holder() == self._identity:
                        await self._write(self._seen["spec"] | {"holderIdentity": ""})
                    return

    async def _write(self, spec: Json) -> None:
        spec = spec | {"renewTime": micro_time(), "leaseDurationSeconds": DURATION_SECONDS}
        if self._seen:
            self._seen = await self._api.replace(LEASE, self._seen | {"spec": spec})
        else:
            metadata = {"namespace": self._namespace, "name": self._name}
            self._seen = await self._api.create(LEASE, {"metadata": metadata, "spec": spec})

    def _holder(self) -> str:
        return str(self._seen["spec"].get("holderIdentity", "")) if self._seen else ""
