"""`make bench-real`: ShareGPT bursts on real vLLM under each policy, and the simulator's guess.

The servers take turns in a rotating order, since a machine's speed drifts. Every burst gets a
new sidecar, so that online learning has seen none of its answers.

With --shared-cores, no process is bound to a core.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from transformers import AutoTokenizer

from benchmarks import simulated_twin
from benchmarks.simulated_twin import Delays
from tie.bench import _client, _live, _local, _plots, _table
from tie.bench._experiment import Experiment, Order, by_policy, summarise
from tie.files import _trace
from tie.files._rows import Row
from tie.predictor._predictor import Predictor
from tie.scheduling._settings import Settings
from tie.service._keeper import stop
from tie.simulator._engine import EngineModel
from tie.simulator._outcome import Outcome

ROOT = Path(__file__).resolve().parent.parent
MODEL, LOGS = ROOT / ".cache/models/replay", ROOT / ".cache/logs"
BURSTS, REQUESTS, SLOTS, MAX_TOKENS, EOS = 5, 300, 32, 2048, 2
CORES = sorted(os.sched_getaffinity(0))
POLICIES = ("tie", "sept", "latency")
ARMS = (_live.STOCK, *POLICIES)
# One server meets each prompt three times, which a cache would make cheaper.
FLAGS = (*_live.flags(SLOTS), "--no-enable-prefix-caching")


def main() -> None:
    rows = _trace.read_trace(ROOT / ".cache/data/test.jsonl", None, BURSTS * REQUESTS)
    bursts = [rows[start : start + REQUESTS] for start in range(0, len(rows), REQUESTS)]
    runs, delays = zip(*send_all(bursts), strict=True)
    os.sched_setaffinity(0, CORES)
    means, spreads = summarise(runs)
    _table.print_figures(f"Real vLLM: {BURSTS} bursts of {REQUESTS}, {SLOTS} slots", means, spreads)
    title = f"Real vLLM: a burst of {REQUESTS} ShareGPT requests on {SLOTS} slots"
    shown = {name: runs[0][name] for name in (_live.STOCK, "tie", "latency")}
    _plots.plot_runs(title, shown, ROOT / "docs/images/replay.png")
    print("Mean seconds to reach the engine, and then to a prediction:", np.mean(delays, axis=0))

    predictor, tokenizer = Predictor.load(), AutoTokenizer.from_pretrained(MODEL)
    guesses = [
        simulated_twin.gains(*simulation(burst, predictor, tokenizer), run, delay)
        for burst, run, delay in zip(bursts, runs, delays, strict=True)
    ]
    for policy in POLICIES:
        each = [run[_live.STOCK].per_token.mean() / run[policy].per_token.mean() for run in runs]
        real = means[policy]["gain"]
        guess, best = np.mean([gains[policy] for gains in guesses], axis=0)
        print(
            f"{policy}: real {real:.2f}× {np.round(each, 2)}, "
            f"simulated {guess:.2f}× ({guess / real - 1:+.0%}); "
            f"at equal speed and with instant predictions {best:.2f}×"
        )


def send_all(bursts: Sequence[Sequence[Row]]) -> Iterator[tuple[dict[str, Outcome], Delays]]:
    with (
        tempfile.TemporaryDirectory(prefix="tie-") as folder,
        _local.Server(MODEL, *FLAGS, command=_local.STOCK, log=LOGS / "stock.log") as stock,
        _local.Server(
            MODEL,
            *FLAGS,
            command=_local.PLUGIN_ONLY,
            env={"TIE_SOCKET": (socket := f"{folder}/sidecar.sock")},
            log=LOGS / "plug-in.log",
        ) as engine,
    ):
        for number, burst in enumerate(bursts):
            load = _client.bodies(burst, MAX_TOKENS, EOS), [0.0] * len(burst)
            run, delays = {}, []
            for name in np.roll(ARMS, number).tolist():
                label = f"burst {number + 1}, {name}"
                if name == _live.STOCK:
                    keep_the_engines_apart()
                    run[name] = _live.measure(label, stock.url, *load)
                    continue
                with sidecar(name, socket, engine) as url, _live.no_fallback(name, engine):
                    keep_the_engines_apart()
                    run[name] = _live.measure(label, engine.url, *load)
                    delays.append(measured_delays(url, run[name]))
            yield {name: run[name] for name in ARMS}, Delays(*np.mean(delays, axis=0))


def keep_the_engines_apart() -> None:
    """vLLM binds its worker to all cores but the last. The client, API server and sidecar get that.

    Otherwise the engine's busy-waiting hands them the model's time, which a GPU would not lose.
    """
    if "--shared-cores" in sys.argv:
        return
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        if process.name() != "VLLM::Worker":
            cores = CORES[:-1] if process.name() == "VLLM::EngineCore" else CORES[-1:]
            for thread in process.threads():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(thread.id, cores)


def measured_delays(url: str, outcome: Outcome) -> Delays:
    queued = _local.metric(url, "tie_wait_seconds_sum") / len(outcome.first_token)
    lag, count = (_local.metric(url, f"tie_prediction_lag_seconds_{x}") for x in ("sum", "count"))
    return Delays(intake=float(outcome.first_token.mean()) - queued, prediction=lag / count)


@contextmanager
def sidecar(policy: str, socket: str, engine: _local.Server) -> Iterator[str]:
    """Its URL, from when the engine follows it."""
    port = _local.free_port()
    flags = [f"--policy={policy}", f"--socket={socket}", f"--http-port={port}"]
    with (LOGS / "sidecar.log").open("wb") as log:
        process = subprocess.Popen([sys.executable, "-m", "tie.cli", "sidecar", *flags], stderr=log)
    try:
        for wanted in (1, 0):  # The engine first has to miss the previous sidecar.
            deadline = time.monotonic() + 120
            while _local.metric(engine.url, "tie_engine_fallback") != wanted:
                if time.monotonic() > deadline:
                    sys.exit(f"The sidecar did not start: see {log.name}")
                time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        stop(process, 10)


def simulation(
    rows: Sequence[Row], predictor: Predictor, tokenizer: Any
) -> tuple[Experiment, dict[str, Order]]:
    prompts = [len(tokenizer.apply_chat_template(r.messages, return_dict=False)) for r in rows]
    limits = [min(MAX_TOKENS, predictor.horizon)] * len(rows)
    mu, sigma, _ = predictor.predict_many([row.prompt for row in rows])
    orders = by_policy(Settings(), mu, sigma, limits, predictor.nu)
    experiment = Experiment(_trace.lengths(rows, MAX_TOKENS), prompts, limits, EngineModel(SLOTS))
    return experiment, orders


if __name__ == "__main__":
    main()
