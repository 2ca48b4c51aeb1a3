"""Reads the sidecars' pressure, each on its own, so that a silent one delays no other."""

import asyncio
import time
from collections.abc import Collection

import aiohttp
from pydantic import ValidationError

from tie_operator.autoscaling._pressure import Pressure, Readings, Report

_TIMEOUT_SECONDS = 2
_FRESH_SECONDS = 4
_MAX_BYTES = 16 * 1024


class Poller:
    def __init__(self, session: aiohttp.ClientSession, tasks: asyncio.TaskGroup) -> None:
        self._session, self._tasks = session, tasks
        self._asking: dict[str, asyncio.Task[None]] = {}
        self._readings: dict[str, Readings] = {}
        self._latest: dict[str, tuple[float, Pressure]] = {}

    async def refresh(self, urls: Collection[str], *, patience: float) -> None:
        """Ask them all. An answer that takes longer than `patience` counts from the next round."""
        self._readings = {url: self._readings.get(url) or Readings() for url in urls}
        self._latest = {url: self._latest[url] for url in urls if url in self._latest}
        for url in set(urls) - self._asking.keys():
            self._asking[url] = self._tasks.create_task(self._ask(url, self._readings[url]))
        if self._asking:
            await asyncio.wait(list(self._asking.values()), timeout=patience)

    def pressure(self, url: str) -> Pressure | None:
        if url in self._latest:
            read_at, pressure = self._latest[url]
            if time.monotonic() - read_at < _FRESH_SECONDS:
                return pressure
        return None

    async def _ask(self, url: str, readings: Readings) -> None:
        try:
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                self._session.get(url, allow_redirects=False, raise_for_status=True) as response,
            ):
                body = b""
                while chunk := await response.content.read(_MAX_BYTES - len(body)):
                    body += chunk
            self._latest[url] = (
                time.monotonic(),
                readings.pressure(Report.model_validate_json(body)),
            )
        except (aiohttp.ClientError, TimeoutError, ValidationError):
            pass  # Its last reading goes stale, and the status then says that it is unknown.
        finally:
            del self._asking[url]
