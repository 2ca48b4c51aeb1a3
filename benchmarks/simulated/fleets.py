"""`make bench-fleets`: TIE's router against prefix affinity with a load limit, simulated.

The rival's replicas serve the shortest uncached prompt first, and its limit is the best for each
row. Chats are ShareGPT's, with the shipped predictor. Traces have no text, and so no predictor.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import agents
from benchmarks.harness.arms import CACHE
from benchmarks.harness.traffic import chats, traffic
from tie.bench import _table
from tie.bench._capacity import Server, Trial
from tie.bench._experiment import summarise
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._fleet import Fleet
from tie.simulator._job import EngineModel
from tie.simulator._outcome import Outcome
from tie.simulator._predictor import Order
from tie.simulator._routing import Routing

PODS, SEEDS, START_SECONDS = 4, 2, 120
CHAT_PODS, CHAT_POD = 8, EngineModel(Limits(32, 400_000, 8192), StepCosts(), 5e-3)
SHORTEST_UNCACHED = Order(Settings(), by_uncached=True)
#: In multiples of the replicas' mean number of requests.
LOAD_LIMITS = (1.1, 1.5, math.inf)
#: Each trace with the rows that are replayed, and its objective.
TRACES = {
    "azure-chat": (6000, Objective(1, 0.04)),
    "azure-code": (5800, Objective(3, 0.05)),
    "mooncake": (6000, Objective(10, 0.1)),
}
SEARCHED_ROWS = 2000


class Scenario(NamedTuple):
    #: Arrival times, from the requests that one pod serves in a second.
    arrivals: Callable[[float, np.random.Generator], list[float]]
    first_pods: int = CHAT_PODS
    #: When the other pods are asked for. They serve START_SECONDS later.
    grows_at: float = math.inf


def phases(*loads: tuple[float, float]) -> Callable[[float, np.random.Generator], list[float]]:
    """Poisson arrivals. Each phase is its seconds, and its load in pods."""

    def arrivals(rate: float, random: np.random.Generator) -> list[float]:
        start, times = 0.0, []
        for seconds, load in loads:
            times += random.uniform(
                start, start + seconds, random.poisson(seconds * load * rate)
            ).tolist()
            start += seconds
        return sorted(times)

    return arrivals


SCENARIOS = {
    "steady, 95% busy": Scenario(phases((300, 0.95 * CHAT_PODS))),
    "load steps from 2 pods' worth to 6, and 3 pods become 8": Scenario(
        phases((120, 2), (480, 6)), first_pods=3, grows_at=120
    ),
    "a batch of 4,000, and 1 pod becomes 8": Scenario(
        lambda *_: [0.0] * 4000, first_pods=1, grows_at=0
    ),
}


def main() -> None:
    parts = {"chats": on_chats, "traces": on_traces, "objectives": capacities, "agents": on_agents}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="the folder of the traces")
    parser.add_argument("--only", choices=parts, action="append")
    args = parser.parse_args()
    for name in args.only or parts:
        parts[name](args.traces)


def rivals(engine: EngineModel, has_prefixes: bool = True) -> Iterator[Fleet]:
    """With no prefixes to follow, each limit comes to least-requests routing."""
    for limit in LOAD_LIMITS if has_prefixes else LOAD_LIMITS[:1]:
        fleet = Fleet(engine, SHORTEST_UNCACHED, PODS, "bounded-affinity", seed=0)
        fleet.load_limit = limit
        yield fleet


def on_chats(_: Path) -> None:
    workload, forecasts = chats(CACHE / "data/test.jsonl", 1745)
    arms: dict[str, tuple[Routing, Order | None]] = {
        "rival": ("least-requests", SHORTEST_UNCACHED),
        "Service, tie": ("random", Order(Settings(), forecasts)),
        "router, fcfs": ("shared-queue", None),
        "router, tie": ("shared-queue", Order(Settings(), forecasts)),
    }
    for title, scenario in SCENARIOS.items():
        runs: list[dict[str, Outcome]] = [{} for _ in range(SEEDS)]
        for seed, run in enumerate(runs):
            random = np.random.default_rng(seed)
            times = scenario.arrivals(workload.capacity(CHAT_POD), random)
            rows = random.integers(len(workload), size=len(times)).tolist()
            for name, (routing, order) in arms.items():
                fleet = Fleet(CHAT_POD, order, scenario.first_pods, routing, seed)
                fleet.resize(CHAT_PODS, scenario.grows_at, START_SECONDS, fleet.ready.pop)
                fleet.play(jobs := workload.jobs(rows, times))
                run[name] = Outcome.of(jobs)
        _table.print_figures(f"Simulated: {title}", *summarise(runs))


def on_traces(folder: Path) -> None:
    """At each trace's own times, sped up or slowed down to the load."""
    for kind, (rows, _) in TRACES.items():
        workload, engine, recorded, _ = traffic(kind, folder, rows)
        rate = PODS * workload.capacity(engine)
        for load in (0.9, 1.2):
            ours, runs = Fleet(engine, Order(Settings()), PODS, "shared-queue", seed=0), []
            for fleet in (ours, *rivals(engine, any(workload.blocks))):
                times = (time / (load * rate) for time in recorded)
                fleet.play(jobs := workload.jobs(range(len(workload)), times))
                runs.append(Outcome.of(jobs).figures())
            figures = ", ".join(
                f"{key} {runs[0][key]:.3g} against {(best := min(r[key] for r in runs[1:])):.3g}"
                f" ({best / runs[0][key]:.2f}×)"
                for key in ("mean_latency_s", "mean_per_token_s", "p99_ttft_s")
            )
            print(f"Simulated: {kind} at {load:g}× capacity: {figures}", flush=True)


class FleetTrial(Trial):
    """Its rates are for each of the replicas."""

    def holds(self, server: Server, rate: float, replicas: int = PODS) -> bool:
        return super().holds(server, rate * replicas, replicas)


def capacities(folder: Path) -> None:
    """Here the rival's replicas are stock vLLM, with the best token budget and order."""
    for kind, (_, objective) in TRACES.items():
        workload, engine, recorded, _ = traffic(kind, folder, SEARCHED_ROWS)
        trial = FleetTrial(workload, engine, objective, recorded)
        best, theirs = trial.best_stock()
        settings = Settings(ttft_seconds=objective.ttft, tpot_seconds=objective.tpot)
        ours = trial.highest_rate(Server(Order(settings)), theirs)
        print(
            f"Simulated: {kind} within {objective}: {PODS * ours:.3g} requests a second against "
            f"{PODS * theirs:.3g} with {best} ({ours / theirs:.2f}×)",
            flush=True,
        )


def on_agents(folder: Path) -> None:
    protected = Order(Settings(protect_cache=True))
    kinds = {
        "synthetic": (agents.synthetic(0, 800), 300),
        "recorded": (agents.recorded(folder), 1200),
        "unattended": (agents.recorded(folder).unattended(), 1200),
    }
    for kind, (made, seconds) in kinds.items():
        for caches in (1, 1.5, 2, 4):
            runs = []
            for fleet in (
                Fleet(made.engine, protected, PODS, "shared-queue", 0),
                *rivals(made.engine),
            ):
                fleet.play(jobs := made.jobs(made.filling(PODS * caches)), seconds)
                runs.append(made.figures(jobs, seconds))
            ours, best = runs[0], max(runs[1:], key=lambda run: run["turns_per_min"])
            figures = ", ".join(f"{key} {ours[key]:.0f} against {best[key]:.0f}" for key in ours)
            gain = ours["turns_per_min"] / best["turns_per_min"]
            print(
                f"Simulated: {kind} at {caches:g}× the caches, {gain:.2f}×: {figures}", flush=True
            )


if __name__ == "__main__":
    main()
