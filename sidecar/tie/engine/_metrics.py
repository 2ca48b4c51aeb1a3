"""Puts the fallback metrics on vLLM's own /metrics, where they outlive the sidecar.

The engine and the API server are separate processes. They meet in the files of prometheus_client's
multiprocess mode, without turning that mode on, which would remove some of vLLM's own metrics.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from prometheus_client import REGISTRY
from prometheus_client.mmap_dict import MmapedDict, mmap_key
from prometheus_client.multiprocess import MultiProcessCollector

_FOLDER_VARIABLE = "_TIE_METRICS_DIR"


@contextmanager
def published() -> Iterator[None]:
    """For the API server's process, before it starts the engines."""
    with TemporaryDirectory(prefix="tie-metrics-") as folder:
        os.environ[_FOLDER_VARIABLE] = folder
        MultiProcessCollector(REGISTRY, folder)  # type: ignore[no-untyped-call]
        yield


class FallbackMetrics:
    def __init__(self, engine: int) -> None:
        self._count = 0
        self._state = _Value("gauge_max", "tie_engine_fallback", "1 in arrival order.", engine)
        self._total = _Value("counter", "tie_engine_fallbacks", "Falls to arrival order.", engine)
        self._state.set(1)
        self._total.set(0)

    def fell_back(self) -> None:
        self._count += 1
        self._total.set(self._count)
        self._state.set(1)

    def resumed(self) -> None:
        self._state.set(0)


class _Value:
    def __init__(self, kind: str, name: str, help_text: str, engine: int) -> None:
        sample = f"{name}_total" if kind == "counter" else name
        self._key = mmap_key(name, sample, ["engine"], [str(engine)], help_text)
        # With several API servers vLLM turns multiprocess mode on, and reads that folder alone.
        folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR") or os.environ.get(_FOLDER_VARIABLE)
        self._file = None
        if folder and Path(folder).is_dir():
            path = f"{folder}/{kind}_tie{engine}.db"
            self._file = MmapedDict(path)  # type: ignore[no-untyped-call]

    def set(self, value: float) -> None:
        if self._file is not None:
            self._file.write_value(self._key, value, 0.0)  # type: ignore[no-untyped-call]
