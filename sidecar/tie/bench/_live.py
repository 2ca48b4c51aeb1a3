"""The same requests against real servers, one server after another."""

import resource
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from tie._errors import TieError
from tie.bench import _local
from tie.bench._client import Bodies, Follows, send
from tie.simulator._outcome import Outcome

STOCK = "stock"
#: The first token still comes at once. Streaming each later one would take a core of its own.
FEW_CHUNKS = "--stream-interval=32"
_WARM_UP = [{"messages": [{"role": "user", "content": "Hello"}], "max_tokens": 8}] * 8

_console = Console(stderr=True, markup=False, highlight=False)


def warm_up(url: str) -> None:
    send(url, _WARM_UP, [0] * len(_WARM_UP))


def measure(
    name: str, url: str, bodies: Bodies, arrivals: Sequence[float], follows: Follows | None = None
) -> Outcome:
    warm_up(url)
    return send_with_progress(name, url, bodies, arrivals, follows)


def send_with_progress(
    name: str, url: str, bodies: Bodies, arrivals: Sequence[float], follows: Follows | None = None
) -> Outcome:
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=_console, refresh_per_second=2) as progress:
        task = progress.add_task(escape(name), total=len(bodies))

        def answered() -> None:
            progress.advance(task)
            done = int(progress.tasks[0].completed)
            if not _console.is_terminal and done % max(1, len(bodies) // 4) == 0:
                print(f"{name}: {done} of {len(bodies)} answered", file=sys.stderr)

        return send(url, bodies, arrivals, answered, follows)


def flags(slots: int) -> list[str]:
    return ["--max-num-seqs", str(slots), FEW_CHUNKS]


def allow_a_connection_each() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < hard:
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


@contextmanager
def local_server(
    name: str, model: Path, slots: int, logs: Path, *more: str
) -> Iterator[_local.Server]:
    """`name` is STOCK or a policy."""
    _console.print(f"{name}: starting vLLM, which takes about a minute")
    command, policy = (
        (_local.STOCK, []) if name == STOCK else (_local.TIE_SERVE, ["--policy", name])
    )
    log = logs / f"{name}.log"
    with (
        _local.Server(model, *flags(slots), *policy, *more, command=command, log=log) as server,
        nullcontext() if name == STOCK else no_fallback(name, server),
    ):
        yield server


@contextmanager
def no_fallback(name: str, server: _local.Server) -> Iterator[None]:
    """Refuses a run in which TIE fell back to arrival order."""
    before = _local.metric(server.url, "tie_engine_fallbacks_total")
    yield
    if _local.metric(server.url, "tie_engine_fallbacks_total") > before:
        raise TieError(f"{name} fell back to arrival order in mid-run: is this machine busy?")
