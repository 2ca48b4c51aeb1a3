"""Several ways to order one trace, each simulated on the same arrivals over several seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tie.scheduling._scores import Score, predicted
from tie.scheduling._settings import Policy, Settings
from tie.simulator._engine import EngineModel, Workload, simulate
from tie.simulator._outcome import Outcome, with_gains

Figures = dict[str, dict[str, float]]

_POLICIES: tuple[Policy, ...] = ("fcfs", "tie", "sept", "latency")


class Order(NamedTuple):
    """A rule, and the score that it gives each row of the trace."""

    settings: Settings
    scores: Sequence[Score]


def by_policy(
    settings: Settings, mu: ArrayLike, sigma: ArrayLike, limits: ArrayLike, nu: float
) -> dict[str, Order]:
    """Every policy, FCFS first."""
    rules = [replace(settings, policy=policy) for policy in _POLICIES]
    return {r.policy: Order(r, predicted(r, mu, sigma, limits, r.nu or nu)[0]) for r in rules}


def by_length(settings: Settings, lengths: ArrayLike) -> Order:
    """Shortest first by one number a request: a point estimate, or the truth."""
    return Order(replace(settings, policy="sept"), list(map(Score, np.ravel(lengths).tolist())))


@dataclass(frozen=True)
class Experiment:
    lengths: Sequence[int]
    prompt_tokens: Sequence[int]
    limits: Sequence[float]
    engine: EngineModel

    @property
    def capacity(self) -> float:
        return self.engine.capacity(self.lengths, self.prompt_tokens)

    def run(
        self, orders: Mapping[str, Order], rows: Sequence[int], arrivals: Sequence[float]
    ) -> dict[str, Outcome]:
        """The trace's `rows` arrive, in this order, at these times."""
        workload = Workload(
            arrivals,
            [self.lengths[row] for row in rows],
            [self.prompt_tokens[row] for row in rows],
            [self.limits[row] for row in rows],
        )
        return {
            name: simulate(workload, [scores[row] for row in rows], settings, self.engine)
            for name, (settings, scores) in orders.items()
        }

    def shuffled(
        self, orders: Mapping[str, Order], rate: float, seed: int, requests: int | None = None
    ) -> dict[str, Outcome]:
        """Poisson arrivals, or a burst at an infinite rate. Rows repeat if `requests` are more."""
        random = np.random.default_rng(seed)
        rows = random.permutation(requests or len(self.lengths)) % len(self.lengths)
        return self.run(orders, rows.tolist(), poisson_arrivals(len(rows), rate, random))


def poisson_arrivals(requests: int, rate: float, random: np.random.Generator) -> list[float]:
    return [float(time) for time in random.exponential(1 / rate, requests).cumsum()]


def summarise(runs: Sequence[Mapping[str, Outcome]]) -> tuple[Figures, Figures]:
    """Each order's figures over the seeds: their means, and their standard deviations."""
    seeds = [with_gains({name: o.figures() for name, o in run.items()}) for run in runs]
    means: Figures = {name: {} for name in seeds[0]}
    spreads: Figures = {name: {} for name in seeds[0]}
    for name, figures in seeds[0].items():
        for key in figures:
            values = [seed[name][key] for seed in seeds]
            means[name][key] = float(np.mean(values))
            spreads[name][key] = float(np.std(values, ddof=1)) if len(values) > 1 else 0.0
    return means, spreads
