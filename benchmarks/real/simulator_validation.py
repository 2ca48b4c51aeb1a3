"""`make bench-simulator`: the simulator and the fitted step costs, against the emulated GPU.

With --cpu, only the step costs are checked, on the CPU build with a real model.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import emulated, side_by_side
from benchmarks.harness.arms import CACHE
from benchmarks.harness.traffic import traffic
from tie.bench import _local
from tie.bench._capacity import Server, Trial
from tie.bench._running_engine import measured
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.simulator._job import Job
from tie.simulator._predictor import Order

LOAD, REQUESTS = 1.5, {"azure-chat": 600, "azure-code": 250, "mooncake": 40}
MEASURES = ("mean_latency_s", "mean_ttft_s", "mean_per_token_s")
#: Requests that run together, and the tokens of each one's prompt.
GPU_PROBES = ((1, 2000), (32, 200), (200, 200), (4, 20_000), (12, 20_000), (1, 100_000))
CPU_PROBES = ((1, 300), (8, 100), (4, 600), (1, 3000))
_PROBE_TOKENS = 64


def compare(folder: Path, with_tie: bool) -> None:
    server, name = Server(Order(Settings()) if with_tie else None), "TIE" if with_tie else "FCFS"
    with emulated.server(command=_local.TIE_SERVE if with_tie else _local.STOCK) as running:
        side_by_side.wait_for_the_others()
        for seed, (kind, requests) in enumerate(REQUESTS.items()):
            work = traffic(kind, folder, requests)
            trial = Trial(work.workload, work.engine, Objective(), work.arrivals(in_bursts=False))
            rate = LOAD * work.workload.capacity(work.engine)
            simulated = trial.run(server, rate).figures()
            jobs, block_tokens = trial.jobs(server, rate), work.engine.block_tokens
            real = emulated.replay(running.url, jobs, block_tokens, seed=seed).figures()
            errors = (f"{m} {real[m]:.3g} ({simulated[m] / real[m] - 1:+.1%})" for m in MEASURES)
            print(f"{kind}, {name}, with the simulator's error:", *errors, flush=True)
        if with_tie:
            probe(running, GPU_PROBES)


def probe(server: _local.Server, probes: Sequence[tuple[int, int]]) -> None:
    """The costs are read first, so they were fitted to none of the steps that a client times."""
    limits, costs = measured(server.sidecar_url)
    for seed, (count, size) in enumerate(probes, 100):

        def jobs(length: int, count: int = count, size: int = size) -> list[Job]:
            return [Job(row, 0, length, size, length) for row in range(count)]

        read = emulated.replay(server.url, jobs(1), seed=seed).finished.max()
        if count == 1:
            steps = np.ceil(size / limits.step_tokens)
            expected = costs.of(steps, steps, 0) + costs.reading(size, 0)
            print(f"reading {size:,} tokens: {read:.3f} s, predicted {expected / read - 1:+.1%}")
        # The prompts are now in the prefix cache, so all the answers start at about the same time.
        outcome = emulated.replay(server.url, jobs(_PROBE_TOKENS * (1 + count // 32)), seed=seed)
        step = np.median((outcome.finished - outcome.first_token) / (outcome.lengths - 1))
        expected = costs.of(1, count, 0, count * (size + outcome.lengths[0] / 2))
        print(
            f"a step of {count} with {size:,} tokens each: {1000 * step:.1f} ms,",
            f"predicted {expected / step - 1:+.1%}",
            flush=True,
        )


def on_the_cpu() -> None:
    random = np.random.default_rng(0)
    sizes, lengths = 2 ** random.uniform(5, 11.5, 24), random.integers(20, 120, 24)
    jobs = [Job(n, 0, int(lengths[n]), int(sizes[n]), int(lengths[n])) for n in range(24)]
    for job, before in zip(jobs[8:], [*jobs[:15:2], *jobs[15:]], strict=False):
        job.follows = before  # From eight at once down to one.
    with emulated.on_the_cpu(log=CACHE / "logs/cpu.log") as server:
        emulated.replay(server.url, jobs)
        probe(server, CPU_PROBES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="a folder with Azure's and Mooncake's traces")
    parser.add_argument("--cpu", action="store_true")
    if (args := parser.parse_args()).cpu:
        on_the_cpu()
    else:
        list(side_by_side.each(partial(compare, args.traces), (False, True), 2))


if __name__ == "__main__":
    main()
