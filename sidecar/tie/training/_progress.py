"""Progress on standard error: a bar on a terminal, a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Report = Callable[[int, int], None]
"""Told how much is done, and of how much."""

_LOG_SECONDS = 30.0


@contextmanager
def progress(title: str) -> Iterator[Report]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _logger(title)
        return
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _logger(title: str) -> Report:
    due = 0.0

    def report(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due or done == total:
            due = time.monotonic() + _LOG_SECONDS
            print(f"{title}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    return report
