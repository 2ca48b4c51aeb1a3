"""Runs every scaler on the same requests, and reports how they did."""

import math
from dataclasses import dataclass

from tie.bench.autoscale._run import Run, simulate
from tie.bench.autoscale._scalers import Fixed, Hpa, InFlight, Tie
from tie.bench.autoscale._scenarios import Scenario
from tie_operator.autoscaling._demand import UTILISATION
from tie_operator.resource._spec import Autoscaling

HPA_TARGETS = (0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512)
IN_FLIGHT_TARGETS = (4, 8, 12, 16, 24, 32, 36, 40, 44, 48, 52, 56, 64, 96)
_LEEWAY = 1.05

#: Runs by target.
Sweep = dict[float, Run]


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    tie: Run
    fixed: Run
    hpa: Sweep
    in_flight: Sweep

    @property
    def hpa_target(self) -> float:
        """The one with the shortest P90 wait, at whatever cost."""
        return min(self.hpa, key=lambda t: (self.hpa[t].p90_wait, self.hpa[t].gpu_hours))

    @property
    def in_flight_target(self) -> float:
        """The one with the shortest P90 wait at TIE's GPU-hours, or a little more."""
        runs = self.in_flight
        costs = [run.gpu_hours for run in runs.values()]
        allowance = min((cost for cost in costs if cost >= self.tie.gpu_hours), default=math.inf)
        allowance = max(allowance, _LEEWAY * self.tie.gpu_hours)
        affordable = (target for target in runs if runs[target].gpu_hours <= allowance)
        return min(affordable, key=lambda t: (runs[t].p90_wait, runs[t].gpu_hours))

    def runs(self) -> dict[str, Run]:
        return {
            "tie": self.tie,
            "hpa": self.hpa[self.hpa_target],
            "fixed": self.fixed,
            "in-flight": self.in_flight[self.in_flight_target],
        }

    def rows(self) -> list[dict[str, object]]:
        details = {
            "hpa": _sweep(self.hpa_target, self.hpa),
            "in-flight": _sweep(self.in_flight_target, self.in_flight),
        }
        return [
            {"scenario": self.scenario.name, "policy": policy, **run.figures(), "simulated": True}
            | details.get(policy, {})
            for policy, run in self.runs().items()
        ]


def compare(scenario: Scenario, policy: Autoscaling, start_seconds: float, seed: int) -> Comparison:
    initial = min(max(1, math.ceil(scenario.load[0] / UTILISATION)), policy.max_replicas)

    def run(scaler: Fixed, replicas: int = initial) -> Run:
        return simulate(scenario, scaler, replicas, start_seconds, seed)

    tie = run(Tie(policy, initial))
    return Comparison(
        scenario,
        tie,
        # The smallest fleet that has at least TIE's GPU-hours.
        fixed=run(Fixed(), math.ceil(round(tie.gpu_hours * 3600 / len(scenario.load), 6))),
        hpa={target: run(Hpa(policy, initial, target)) for target in HPA_TARGETS},
        in_flight={target: run(InFlight(policy, initial, target)) for target in IN_FLIGHT_TARGETS},
    )


def _sweep(chosen: float, sweep: Sweep) -> dict[str, object]:
    return {"target": chosen, "sweep": [{"target": t, **run.figures()} for t, run in sweep.items()]}
