"""Whether TIE is worth using on a trace: its best setup against the best simple baseline."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from tie.bench._experiment import POLICIES, PROTECTED, Experiment, Orders
from tie.scheduling.cost._logt import Floats
from tie.simulator._outcome import Outcome
from tie.simulator._routing import Routing

Result = Literal["gain", "no-queue", "within-noise", "baseline-as-good"]

_BASELINES = ("fcfs", "shortest-prompt", "shortest-uncached")
#: A smaller difference than this factor is not worth acting on.
WORTHWHILE = 1.05
#: A setup this close to the best is taken instead if it comes earlier, as the defaults do.
_LEVEL = 1.02
#: What each measure divides a request's seconds by.
_MEASURES: dict[str, Callable[[Outcome], Floats | float]] = {
    "mean_latency_s": lambda _: 1.0,
    "mean_per_token_s": lambda outcome: outcome.lengths.astype(float),
}


class Setup(NamedTuple):
    policy: str
    routing: Routing


#: Each setup's runs, which have the same arrivals in the same order.
Runs = Mapping[Setup, Sequence[Outcome]]


class Finding(NamedTuple):
    """The comparison in one measure."""

    measure: str
    result: Result
    tie: Setup
    baseline: Setup
    #: The best setup of stock vLLM, which may be the baseline.
    stock: Setup
    #: The baseline's figure over TIE's, and its 95% confidence interval.
    gain: float
    interval: tuple[float, float]


class Verdict(NamedTuple):
    findings: list[Finding]
    #: Means over the runs.
    figures: dict[Setup, dict[str, float]]
    #: TIE's best setups without cache protection and with it, if that was tried.
    protection: tuple[Setup, Setup] | None = None

    @property
    def main(self) -> Finding:
        """The first measure in which TIE gains, or else the first."""
        return next((each for each in self.findings if each.result == "gain"), self.findings[0])

    def worse(self, than: Setup) -> dict[str, tuple[float, float]]:
        """The figures that the recommended setup makes worse, without it and with it."""
        before, after = self.figures[than], self.figures[self.main.tie]
        return {
            key: (before[key], after[key])
            for key in before
            if (after[key] / before[key]) ** (-1 if key == "tokens_per_s" else 1) >= WORTHWHILE
        }


def with_other_routings(
    experiment: Experiment,
    orders: Orders,
    done: Sequence[Mapping[str, Outcome]],
    simulate: Callable[[Experiment, Orders], Sequence[Mapping[str, Outcome]]],
) -> Runs:
    """Adds to the runs that are `done` those that a fleet needs: good routing, and the router."""
    routings = [experiment.routing]
    if experiment.replicas > 1:
        routings += ["shared-queue", "least-requests"]
        if any(experiment.workload.blocks):
            routings += ["prefix-affinity", "bounded-affinity"]
    elif experiment.routing == "shared-queue":
        routings.append("random")
    runs: dict[Setup, list[Outcome]] = {}
    for routing in dict.fromkeys(routings):
        # The shared queue is TIE's router, so no baseline has it.
        baselines = () if routing == "shared-queue" else _BASELINES
        names = [name for name in (*baselines, *POLICIES, PROTECTED) if name in orders]
        each = done
        if routing != experiment.routing:
            each = simulate(replace(experiment, routing=routing), {n: orders[n] for n in names})
        runs |= {Setup(name, routing): [run[name] for run in each] for name in names}
    return runs


def judge(runs: Runs) -> Verdict:
    figures = {setup: _means(outcomes) for setup, outcomes in runs.items()}
    ours = {s: figures[s]["mean_latency_s"] for s in runs if s.policy not in _BASELINES}
    protection = None
    if protected := [setup for setup in ours if setup.policy == PROTECTED]:
        without = min((setup for setup in ours if setup not in protected), key=ours.__getitem__)
        protection = without, min(protected, key=ours.__getitem__)
        if ours[without] < WORTHWHILE * ours[protection[1]]:
            runs = {setup: each for setup, each in runs.items() if setup not in protected}
    return Verdict([_find(measure, runs, figures) for measure in _MEASURES], figures, protection)


def _means(outcomes: Sequence[Outcome]) -> dict[str, float]:
    each = [outcome.figures() for outcome in outcomes]
    return {key: float(np.mean([figures[key] for figures in each])) for key in each[0]}


def _find(measure: str, runs: Runs, figures: Mapping[Setup, Mapping[str, float]]) -> Finding:
    seconds, divisor = {setup: figures[setup][measure] for setup in runs}, _MEASURES[measure]
    baseline = min((setup for setup in runs if setup.policy in _BASELINES), key=seconds.__getitem__)
    stock = min((setup for setup in runs if setup.policy == "fcfs"), key=seconds.__getitem__)
    ours = [setup for setup in runs if setup.policy not in _BASELINES]
    best = min(map(seconds.__getitem__, ours))
    tie = next(setup for setup in ours if seconds[setup] <= _LEVEL * best)

    gain = seconds[baseline] / seconds[tie]
    noise = _noise(*([o.latency / divisor(o) for o in runs[setup]] for setup in (baseline, tie)))
    queued = np.mean([np.mean(o.queued / divisor(o)) for o in runs[stock]])
    result: Result
    if gain >= WORTHWHILE:
        result = "gain" if gain > noise else "within-noise"
    elif queued < (WORTHWHILE - 1) * seconds[stock]:
        result = "no-queue"
    else:
        result = "baseline-as-good"
    return Finding(measure, result, tie, baseline, stock, gain, (gain / noise, gain * noise))


def _noise(baseline: Sequence[Floats], ours: Sequence[Floats]) -> float:
    """The factor by which the gain may be off, from how it varies between runs.

    One run is cut into stretches, and not into requests, since neighbours share a queue.
    """
    if len(ours) == 1:
        stretches = max(2, math.isqrt(len(ours[0])))
        baseline, ours = np.array_split(baseline[0], stretches), np.array_split(ours[0], stretches)
    above, below = (np.array([part.sum() for part in parts]) for parts in (baseline, ours))
    error = np.std(above / above.mean() - below / below.mean(), ddof=1) / math.sqrt(len(below))
    return math.exp(stdtrit(len(below) - 1, 0.975) * error)
