"""The GPU-hours that an objective takes: TIE's, and an in-flight scaler's at equal attainment."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from tie.bench._capacity import Server, Trial, at_unit_rate
from tie.bench.autoscale._run import Run, scale
from tie.bench.autoscale._scalers import Fixed, InFlight, Tie
from tie.bench.autoscale._scenarios import Scenario
from tie.scheduling._settings import Settings
from tie.simulator._predictor import Order
from tie_operator.autoscaling._demand import UTILISATION
from tie_operator.resource._spec import Autoscaling

#: The in-flight target is searched to within this factor, and down to this value.
_PRECISION, _LEAST_TARGET = 1.06, 0.25


@dataclass(frozen=True)
class ObjectiveComparison:
    scenario: Scenario
    settings: Settings
    #: Each policy's run, and the settings that were tuned for it.
    found: dict[str, tuple[Run, dict[str, object]]]

    def runs(self) -> dict[str, Run]:
        return {policy: run for policy, (run, _) in self.found.items()}

    def rows(self) -> list[dict[str, object]]:
        return [
            {"scenario": self.scenario.name, "policy": policy, **run.figures(), "simulated": True}
            | {"met": _met(run, self.settings), **tuned}
            for policy, (run, tuned) in self.found.items()
        ]


def compare(
    scenario: Scenario, policy: Autoscaling, start_seconds: float, settings: Settings
) -> ObjectiveComparison:
    """The scaler is tried on stock vLLM at its best budget and order, and on TIE's replicas."""
    arrivals = at_unit_rate(scenario.arrivals)
    trial = Trial(scenario.workload, scenario.pod, settings.objective, arrivals)
    initial = min(max(1, math.ceil(scenario.load[0] / UTILISATION)), policy.max_replicas)
    ours = Server(Order(settings, scenario.forecasts))

    def run(server: Server, scaler: Fixed) -> Run:
        jobs = replace(trial, arrivals=scenario.arrivals).jobs(server, rate=1)
        fleet = trial.fleet(server, initial, may_grow=True)
        return scale(fleet, jobs, scaler, len(scenario.load), start_seconds)

    tie = run(ours, Tie(policy, initial))
    # By Little's law, this is what each of TIE's replicas had in flight.
    guess = float(tie.outcome.latency.sum()) / (3600 * tie.gpu_hours)

    def tuned(server: Server) -> tuple[Run, dict[str, object]]:
        def attempt(target: float) -> Run:
            return run(server, InFlight(policy, initial, target))

        target, best = _cheapest(attempt, guess, _met(tie, settings), settings, policy)
        return best, {"target": target}

    stock = trial.best_stock()[0]
    on_stock, chosen = tuned(stock)
    chosen |= {"step_tokens": stock.step_tokens, "shortest_first": stock.shortest_first}
    found = {"tie": (tie, {}), "in-flight": (on_stock, chosen), "in-flight on TIE": tuned(ours)}
    return ObjectiveComparison(scenario, settings, found)


def _met(run: Run, settings: Settings) -> float:
    return run.outcome.goodput(settings.objective)["met"]


def _cheapest(
    attempt: Callable[[float], Run],
    target: float,
    share: float,
    settings: Settings,
    bounds: Autoscaling,
) -> tuple[float, Run]:
    """Of the targets at which this share meets the objective. If none does, the nearest."""
    runs, low, high, factor = {}, 0.0, math.inf, 1.25
    while high > max(low * _PRECISION, _LEAST_TARGET):
        target = float(f"{target:.3g}")
        runs[target] = run = attempt(target)
        low, high = (target, high) if _met(run, settings) >= share else (low, target)
        if low == target and run.replicas[-1] == bounds.min_replicas and _never_grew(run):
            break
        if low and high < math.inf:
            target = math.sqrt(low * high)
        else:
            target, factor = (low * factor if low else high / factor), factor**2
    return min(runs.items(), key=lambda x: (-min(share, _met(x[1], settings)), x[1].gpu_hours))


def _never_grew(run: Run) -> bool:
    """No higher target could then save anything."""
    return run.replicas == sorted(run.replicas, reverse=True)
