"""Reads a page from many pods, each on its own, so that a silent one delays no other."""

import asyncio
import time
from collections.abc import Callable, Collection
from typing import Generic, TypeVar

import aiohttp

from tie_operator.resource._schema import Json

_TIMEOUT_SECONDS = 2
_FRESH_SECONDS = 4

_T = TypeVar("_T")


def url_of(pod: Json, port: int, path: str) -> str:
    address = pod["status"].get("podIP", "")
    return f"http://{f'[{address}]' if ':' in address else address}:{port}{path}"


class Poller(Generic[_T]):
    def __init__(
        self,
        session: aiohttp.ClientSession,
        tasks: asyncio.TaskGroup,
        new_reader: Callable[[], Callable[[bytes], _T]],
        max_bytes: int = 16 * 1024,
    ) -> None:
        """Each URL gets a reader of its own, which raises ValueError on a bad page."""
        self._session, self._tasks = session, tasks
        self._new_reader, self._max_bytes = new_reader, max_bytes
        self._asking: dict[str, asyncio.Task[None]] = {}
        self._readers: dict[str, Callable[[bytes], _T]] = {}
        self._latest: dict[str, tuple[float, _T]] = {}

    async def refresh(self, urls: Collection[str], *, patience: float) -> None:
        """Ask them all. An answer that takes longer than `patience` counts from the next round."""
        self._readers = {url: self._readers.get(url) or self._new_reader() for url in urls}
        self._latest = {url: self._latest[url] for url in urls if url in self._latest}
        for url in set(urls) - self._asking.keys():
            self._asking[url] = self._tasks.create_task(self._ask(url, self._readers[url]))
        if self._asking:
            await asyncio.wait(list(self._asking.values()), timeout=patience)

    def latest(self, url: str) -> _T | None:
        if url in self._latest:
            read_at, reading = self._latest[url]
            if time.monotonic() - read_at < _FRESH_SECONDS:
                return reading
        return None

    async def _ask(self, url: str, read: Callable[[bytes], _T]) -> None:
        try:
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                self._session.get(url, allow_redirects=False, raise_for_status=True) as response,
            ):
                body = b""
                while chunk := await response.content.read(self._max_bytes - len(body)):
                    body += chunk
            self._latest[url] = time.monotonic(), read(body)
        except (aiohttp.ClientError, TimeoutError, ValueError):
            pass  # Its last reading goes stale, and the status then says that it is unknown.
        finally:
            del self._asking[url]
