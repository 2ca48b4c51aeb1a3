"""Several runs on emulated GPUs at once. They mostly wait, so a few can share a core."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.synchronize import Barrier
from typing import TypeVar

_Run = TypeVar("_Run")
_Result = TypeVar("_Result")
_START_SECONDS = 900

_barrier: Barrier


def each(task: Callable[[_Run], _Result], runs: Sequence[_Run], at_once: int) -> Iterator[_Result]:
    """Each has a process of its own, in which `task` must call `wait_for_the_others`."""
    global _barrier
    context = multiprocessing.get_context("fork")
    for start in range(0, len(runs), at_once):
        wave = runs[start : start + at_once]
        _barrier = context.Barrier(len(wave))
        with ProcessPoolExecutor(len(wave), context) as pool:
            yield from pool.map(task, wave)


def wait_for_the_others() -> None:
    """A server that is starting would take the CPU from those that are being measured."""
    _barrier.wait(_START_SECONDS)
