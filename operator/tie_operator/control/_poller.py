"""Reads the sidecars' pressure, each on its own, so that a silent one delays no other."""

import asyncio
import time
from collections.abc import Collection
from typing import Annotated, Literal

import aiohttp
from pydantic import BaseModel, Field, ValidationError

from tie_operator.autoscaling._demand import Pressure

_TIMEOUT_SECONDS = 2
_FRESH_SECONDS = 4
_MAX_BYTES = 16 * 1024

_Amount = Annotated[float, Field(ge=0, le=1e15)]


class _Report(BaseModel):
    version: Literal[1]
    #: With no engine connected, the sidecar's empty queue says nothing about vLLM's.
    engines: int = Field(ge=1)
    waiting_tokens: _Amount
    running_tokens: _Amount
    arriving_tokens_per_second: _Amount
    busy_tokens_per_second: _Amount | None

    def pressure(self) -> Pressure:
        rate = self.busy_tokens_per_second
        return Pressure(
            self.waiting_tokens,
            self.running_tokens,
            self.arriving_tokens_per_second,
            rate if rate and rate >= 0.01 else None,
        )


class Poller:
    def __init__(self, session: aiohttp.ClientSession, tasks: asyncio.TaskGroup) -> None:
        self._session, self._tasks = session, tasks
        self._asking: dict[str, asyncio.Task[None]] = {}
        self._readings: dict[str, tuple[float, Pressure]] = {}

    async def refresh(self, urls: Collection[str], *, patience: float) -> None:
        """Ask them all. An answer that takes longer than `patience` counts from the next round."""
        self._readings = {url: self._readings[url] for url in urls if url in self._readings}
        for url in set(urls) - self._asking.keys():
            self._asking[url] = self._tasks.create_task(self._ask(url))
        if self._asking:
            await asyncio.wait(list(self._asking.values()), timeout=patience)

    def pressure(self, url: str) -> Pressure | None:
        if url in self._readings:
            read_at, pressure = self._readings[url]
            if time.monotonic() - read_at < _FRESH_SECONDS:
                return pressure
        return None

    async def _ask(self, url: str) -> None:
        try:
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                self._session.get(url, allow_redirects=False, raise_for_status=True) as response,
            ):
                body = b""
                while chunk := await response.content.read(_MAX_BYTES - len(body)):
                    body += chunk
            self._readings[url] = time.monotonic(), _Report.model_validate_json(body).pressure()
        except (aiohttp.ClientError, TimeoutError, ValidationError):
            pass  # Its last reading goes stale, and the status then says that it is unknown.
        finally:
            del self._asking[url]
