"""Counts the requests that vLLM's queue limits turn away.

The API server refuses them before any scheduler sees them. It is another process than the engine,
so the count goes through a small file.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

_FILE_VARIABLE = "_TIE_REJECTIONS_FILE"


@contextlib.contextmanager
def counted() -> Iterator[None]:
    """For the API server's process, before it starts the engines."""
    from vllm.v1.engine.async_llm import AsyncLLM

    record, total = AsyncLLM._record_admission_rejection, 0
    with NamedTemporaryFile(prefix="tie-rejections-") as file:

        def count(*args: Any, **kwargs: Any) -> Any:
            nonlocal total
            total += 1
            with contextlib.suppress(OSError):  # A full disk must not change the client's answer.
                os.pwrite(file.fileno(), total.to_bytes(8, "little"), 0)
            return record(*args, **kwargs)

        os.environ[_FILE_VARIABLE] = file.name
        AsyncLLM._record_admission_rejection = count
        try:
            yield
        finally:
            AsyncLLM._record_admission_rejection = record


class Rejections:
    """The engines of a pod share the count, so only the first reads it."""

    def __init__(self, engine: int) -> None:
        self._path = None if engine else os.environ.get(_FILE_VARIABLE)
        self._taken = 0

    def take(self) -> int:
        """Those since the last call."""
        before = self._taken
        if self._path:
            with contextlib.suppress(OSError):
                self._taken = max(before, int.from_bytes(Path(self._path).read_bytes(), "little"))
        return self._taken - before
