"""`make bench-agents`: agents in closed loops on one simulated replica, with cache protection."""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.harness import agents
from benchmarks.harness.agents import Agents
from benchmarks.harness.traffic import KINDS, traffic
from tie.bench._capacity import Server, Trial
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.simulator._fleet import Fleet
from tie.simulator._predictor import Order

PROTECTED = Order(Settings(protect_cache=True))
#: A fixed limit makes the other agents wait for whole conversations, with no bound.
PATIENT = Order(Settings(protect_cache=True, max_wait_seconds=86_400))
#: The limits on concurrent conversations that are tried, in caches.
LIMITS = (0.7, 0.8, 0.9, 1, 1.3, 1.7, 2, 3)


def run(work: Agents, order: Order | None, at_once: int, seconds: float) -> dict[str, float]:
    Fleet(work.engine, order, 1, "random", 0).play(jobs := work.jobs(at_once), seconds)
    return work.figures(jobs, seconds)


def compare(name: str, work: Agents, seconds: float) -> None:
    limited = {n: run(work, None, n, seconds) for n in set(map(work.filling, LIMITS))}
    limits = work.engine.limits._replace(kv_tokens=1e9)
    endless = work._replace(engine=replace(work.engine, limits=limits))
    for caches in agents.CACHES:
        users = work.filling(caches)
        stock = run(work, None, users, seconds)
        allowed = {users: stock} | {n: figures for n, figures in limited.items() if n < users}
        limit = max(allowed, key=lambda n: allowed[n]["turns_per_min"])
        print(f"{name}, {caches} times the cache, {users} agents")
        for arm, figures in {
            "stock vLLM": stock,
            "shortest-uncached": run(work, Order(Settings(), by_uncached=True), users, seconds),
            f"a limit of {limit}": allowed[limit],
            "TIE": run(work, PROTECTED, users, seconds),
            "TIE, with no bound": run(work, PATIENT, users, seconds),
            "an endless cache": run(endless, None, users, seconds),
        }.items():
            print(f"  {arm:<18}", agents.told(figures), flush=True)


def do_no_harm(kind: str, folder: Path) -> None:
    work = traffic(kind, folder, 2000)
    trial = Trial(work.workload, work.engine, Objective(), work.arrivals(in_bursts=True))
    for load in (0.7, 1.5):
        off, on = (
            trial.run(Server(order), load * work.workload.capacity(work.engine)).figures()
            for order in (Order(Settings()), PROTECTED)
        )
        print(
            f"{kind} at a load of {load}, with protection:",
            f"{on['tokens_per_s'] / off['tokens_per_s']:.3f}× in throughput,",
            f"{off['mean_latency_s'] / on['mean_latency_s']:.3f}× in mean latency",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="a folder with the traces")
    folder = parser.parse_args().traces
    compare("synthetic", agents.synthetic(0), 900)
    compare("recorded", agents.recorded(folder), 3600)
    compare("recorded, unattended", agents.recorded(folder).unattended(), 3600)
    for kind in KINDS:
        do_no_harm(kind, folder)


if __name__ == "__main__":
    main()
