"""One scenario under one scaler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tie.bench.autoscale._scalers import Fixed
from tie.bench.autoscale._scenarios import Scenario
from tie.scheduling._settings import Settings
from tie.scheduling.cost._logt import Floats
from tie.simulator._fleet import Fleet
from tie.simulator._job import Job
from tie.simulator._outcome import Outcome
from tie.simulator._predictor import Order


@dataclass(frozen=True)
class Run:
    gpu_hours: float
    #: For each second.
    replicas: list[int]
    #: For each request, until it was admitted.
    waits: Floats
    outcome: Outcome

    @property
    def p90_wait(self) -> float:
        return float(np.quantile(self.waits, 0.9))

    def figures(self) -> dict[str, float]:
        return {
            "gpu_hours": round(self.gpu_hours, 3),
            "p90_wait_s": round(self.p90_wait, 3),
            "p99_wait_s": round(float(np.quantile(self.waits, 0.99)), 3),
        }


def simulate(
    scenario: Scenario, scaler: Fixed, initial: int, start_seconds: float, seed: int
) -> Run:
    """Pods serve in arrival order, so only the scaling differs."""
    order = Order(Settings("fcfs"), scenario.forecasts) if scaler.needs_sidecars else None
    fleet, seconds = Fleet(scenario.pod, order, initial, "random", seed), len(scenario.load)
    jobs = scenario.workload.jobs(range(len(scenario.workload)), scenario.arrivals)
    return scale(fleet, jobs, scaler, seconds, start_seconds)


def scale(
    fleet: Fleet, jobs: Sequence[Job], scaler: Fixed, seconds: int, start_seconds: float
) -> Run:
    starts = np.searchsorted([job.arrived for job in jobs], np.arange(seconds + 1)).tolist()
    replicas, scaler.picker = [], fleet.picker
    for now in range(seconds):
        fleet.run_until(now)
        wanted = scaler.replicas(fleet.ready, len(fleet), now)
        fleet.resize(wanted, now, start_seconds, lambda: scaler.victim(fleet.ready))
        fleet.submit(jobs[starts[now] : starts[now + 1]])
        replicas.append(wanted)
    fleet.run_until(math.inf)
    waits = np.array([job.admitted - job.arrived for job in jobs])
    return Run(fleet.replica_seconds(seconds) / 3600, replicas, waits, Outcome.of(jobs))
