"""Runs every policy on the same requests, and reports how they did."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tie.bench._plots import save
from tie.bench.autoscale._fleet import Policy, Run, simulate
from tie.bench.autoscale._policies import Fixed, Hpa, Tie
from tie.bench.autoscale._scenarios import SCENARIOS, Floats
from tie_operator.autoscaling._demand import UTILISATION
from tie_operator.resource._spec import Autoscaling

HPA_TARGETS = (0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512)
_COLOURS = {"fixed": "0.55", "hpa": "C1", "tie": "C0"}


@dataclass(frozen=True)
class Comparison:
    scenario: str
    arrivals: Floats
    tie: Run
    fixed: Run
    #: By target.
    sweep: dict[float, Run]

    @property
    def best_target(self) -> float:
        """The HPA with the shortest P90 wait, at whatever cost."""
        return min(self.sweep, key=lambda t: (self.sweep[t].p90_wait, self.sweep[t].gpu_hours))

    @property
    def runs(self) -> dict[str, Run]:
        return {"tie": self.tie, "hpa": self.sweep[self.best_target], "fixed": self.fixed}

    def rows(self) -> list[dict[str, object]]:
        sweep = [{"target": target, **_figures(run)} for target, run in self.sweep.items()]
        details: dict[str, dict[str, object]] = {
            "hpa": {"target": self.best_target, "sweep": sweep}
        }
        return [
            {"scenario": self.scenario, "policy": policy, **_figures(run), "simulated": True}
            | details.get(policy, {})
            for policy, run in self.runs.items()
        ]


def compare(name: str, policy: Autoscaling, start_seconds: float, seed: int) -> Comparison:
    scenario = SCENARIOS[name]
    requests = scenario.requests(seed)
    initial = min(math.ceil(scenario.work()[0] / UTILISATION), policy.max_replicas)

    def run(scaler: Policy, replicas: int = initial) -> Run:
        return simulate(requests, scenario.seconds, scaler, replicas, start_seconds)

    tie = run(Tie(policy, initial))
    # The smallest fleet that has at least TIE's GPU-hours.
    fixed = run(Fixed(), math.ceil(round(tie.gpu_hours * 3600 / scenario.seconds, 6)))
    sweep = {target: run(Hpa(policy, initial, target)) for target in HPA_TARGETS}
    return Comparison(name, requests.arrivals, tie, fixed, sweep)


def plot(comparisons: list[Comparison], path: Path) -> None:
    figure = Figure(figsize=(1 + 3 * len(comparisons), 5), layout="constrained")
    grid = figure.subplots(2, len(comparisons), sharex="col", sharey="row", squeeze=False)
    for comparison, fleet, wait in zip(comparisons, *grid, strict=True):
        work = SCENARIOS[comparison.scenario].work()
        minutes = np.arange(len(work)) / 60
        fleet.fill_between(minutes, work, color="0.9", label="load")
        starts = np.searchsorted(comparison.arrivals, np.arange(60, len(work), 60))
        for policy, colour in _COLOURS.items():
            run = comparison.runs[policy]
            fleet.plot(minutes, run.replicas, color=colour, label=policy)
            p90s = [np.quantile(waits, 0.9) for waits in np.split(run.waits, starts)]
            wait.plot(minutes[30::60], p90s, color=colour)
        fleet.set(title=comparison.scenario, ylim=(0, None))
        wait.set_yscale("symlog", linthresh=1)
        wait.set(xlabel="Minutes")
    grid[0, 0].set(ylabel="Replicas")
    grid[1, 0].set(ylabel="P90 wait in each minute (s)", ylim=(0, None))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), frameon=False, loc="outside right upper")
    figure.suptitle("Simulated autoscaling")
    save(figure, path)


def _figures(run: Run) -> dict[str, float]:
    return {
        "gpu_hours": round(run.gpu_hours, 3),
        "p90_wait_s": round(run.p90_wait, 3),
        "p99_wait_s": round(float(np.quantile(run.waits, 0.99)), 3),
    }
