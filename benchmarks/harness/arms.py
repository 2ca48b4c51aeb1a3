"""Real vLLM without TIE and with it, taking turns in a rotating order, since a machine drifts.

With --shared-cores on the command line, no process is bound to a core.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from tie.bench import _live, _local
from tie.process._supervisor import stop

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / ".cache"
EOS = 2
#: Each arm's flags for the sidecar, or None for stock vLLM.
Arms = Mapping[str, Sequence[str] | None]

_LOGS = CACHE / "logs"
_CORES = sorted(os.sched_getaffinity(0))


class Turn(NamedTuple):
    round: int
    arm: str
    url: str
    #: None for stock vLLM.
    sidecar_url: str | None

    @property
    def label(self) -> str:
        return f"round {self.round + 1}, {self.arm}"


def turns(
    model: Path, flags: Sequence[str], arms: Arms, rounds: int
) -> Generator[Turn, None, None]:
    """Every turn gets a new sidecar, which has learned nothing of the answers or the engine."""
    with (
        tempfile.TemporaryDirectory(prefix="tie-") as folder,
        _local.Server(model, *flags, command=_local.STOCK, log=_LOGS / "stock.log") as stock,
        _local.Server(
            model,
            *flags,
            command=_local.PLUGIN_ONLY,
            env={"TIE_SOCKET": (socket := f"{folder}/sidecar.sock")},
            log=_LOGS / "plug-in.log",
        ) as engine,
    ):
        for number in range(rounds):
            first = number % len(arms)
            for arm in [*arms][first:] + [*arms][:first]:
                if (options := arms[arm]) is None:
                    keep_the_engines_apart()
                    yield Turn(number, arm, stock.url, None)
                    continue
                _wait_for_fallback(engine, 1)  # It first has to miss the previous sidecar.
                with sidecar(socket, options) as url:
                    _wait_for_fallback(engine, 0)
                    keep_the_engines_apart()
                    with _live.no_fallback(arm, engine):
                        yield Turn(number, arm, engine.url, url)
    os.sched_setaffinity(0, _CORES)


def keep_the_engines_apart(this_is_one: bool = False) -> None:
    """vLLM binds its worker to all cores but the last. The client, API server and sidecar get that.

    Otherwise the engine's busy-waiting hands them the model's time, which a GPU would not lose.
    """
    if "--shared-cores" in sys.argv:
        return
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        if process.name() != "VLLM::Worker":
            is_engine = process.name() == "VLLM::EngineCore" or (
                this_is_one and process.pid == os.getpid()
            )
            cores = (_CORES[:-1] or _CORES) if is_engine else _CORES[-1:]
            for thread in process.threads():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(thread.id, cores)


@contextmanager
def sidecar(socket: str, options: Sequence[str]) -> Iterator[str]:
    """Its URL."""
    port = _local.free_port()
    flags = [*options, f"--socket={socket}", f"--http-port={port}"]
    _LOGS.mkdir(exist_ok=True)
    with (_LOGS / "sidecar.log").open("wb") as log:
        process = subprocess.Popen([sys.executable, "-m", "tie.cli", "sidecar", *flags], stderr=log)
    try:
        yield f"http://127.0.0.1:{port}"
    finally:
        stop(process, 10)


def _wait_for_fallback(engine: _local.Server, wanted: int) -> None:
    deadline = time.monotonic() + 120
    while _local.metric(engine.url, "tie_engine_fallback") != wanted:
        if time.monotonic() > deadline:
            sys.exit(f"The sidecar did not start: see {_LOGS}/sidecar.log")
        time.sleep(0.2)
