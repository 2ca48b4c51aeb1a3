"""Several ways to order one trace, each simulated on the same arrivals over several seeds."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from tie.scheduling._settings import Cost, Policy, Settings
from tie.scheduling.cost._forecast import Forecast, exactly
from tie.simulator._fleet import Fleet
from tie.simulator._job import EngineModel, Job
from tie.simulator._outcome import Outcome, with_gains
from tie.simulator._predictor import Order
from tie.simulator._routing import Routing
from tie.simulator._workload import Workload

Figures = dict[str, dict[str, float]]
#: None stands for stock vLLM.
Orders = Mapping[str, Order | None]

POLICIES: tuple[Policy, ...] = ("tie", "sept", "latency")
#: The name of the default policy with cache protection.
PROTECTED = "protect-cache"
#: Protection is tried if an endless cache would spare this share of the prompts.
_REUSED = 0.1


def by_policy(settings: Settings, forecasts: Sequence[Forecast] | None) -> dict[str, Order | None]:
    """Every policy, FCFS first."""
    ours = {str(name): Order(replace(settings, policy=name), forecasts) for name in POLICIES}
    return {"fcfs": None, **ours}


def by_number(
    settings: Settings, tokens: ArrayLike, *, cost: Cost = "output", at_once: bool = False
) -> Order:
    """Least first by one number a request, which is taken for its answer's length."""
    forecasts = [exactly(max(number, 1e-6)) for number in np.ravel(tokens).tolist()]
    return Order(replace(settings, policy="sept", cost=cost), forecasts, at_once)


def rivals(settings: Settings, workload: Workload) -> dict[str, Order]:
    """The truth, and the best orders that need no predictor. They age like the policies."""
    settings = replace(settings, ttft_seconds=None, tpot_seconds=None, protect_cache=False)
    return {
        "true length": by_number(settings, workload.lengths, at_once=True),
        "true cost": by_number(settings, workload.lengths, cost="measured", at_once=True),
        "shortest-prompt": by_number(settings, workload.prompt_tokens, at_once=True),
        "shortest-uncached": Order(settings, by_uncached=True),
    }


@dataclass(frozen=True)
class Experiment:
    workload: Workload
    engine: EngineModel
    replicas: int = 1
    routing: Routing = "random"

    @cached_property
    def capacity(self) -> float:
        return self.replicas * self.workload.capacity(self.engine)

    @property
    def has_prefixes_to_lose(self) -> bool:
        blocks, engine = self.workload.blocks, self.engine
        if engine.limits.kv_tokens == math.inf:
            return False
        reused = sum(map(len, blocks)) - len(set[int]().union(*blocks))
        return reused * engine.block_tokens > _REUSED * sum(self.workload.prompt_tokens)

    def run(
        self, orders: Orders, rows: Sequence[int], arrivals: Sequence[float], seed: int = 0
    ) -> dict[str, Outcome]:
        """The trace's `rows` arrive, in this order, at these times."""
        return self.serve(orders, partial(self.workload.jobs, rows, arrivals), seed)

    def serve(
        self, orders: Orders, new_jobs: Callable[[], list[Job]], seed: int = 0
    ) -> dict[str, Outcome]:
        outcomes = {}
        for name, order in orders.items():
            jobs = new_jobs()
            fleet = Fleet(self.engine, order, self.replicas, self.routing, seed)
            (fleet.play if any(job.follows for job in jobs) else fleet.submit)(jobs)
            fleet.run_until(math.inf)
            outcomes[name] = Outcome.of(jobs)
        return outcomes

    def at_rate(
        self, orders: Orders, rows: Sequence[int], rate: float, seed: int
    ) -> dict[str, Outcome]:
        """Poisson arrivals, or a burst at an infinite rate."""
        arrivals = poisson_arrivals(len(rows), rate, np.random.default_rng(seed))
        return self.run(orders, rows, arrivals, seed)

    def shuffled(
        self, orders: Orders, rate: float, seed: int, requests: int | None = None
    ) -> dict[str, Outcome]:
        """The same in a random order. Rows repeat if `requests` are more."""
        random = np.random.default_rng(seed)
        rows = random.permutation(requests or len(self.workload)) % len(self.workload)
        return self.run(orders, rows.tolist(), poisson_arrivals(len(rows), rate, random), seed)


def poisson_arrivals(requests: int, rate: float, random: np.random.Generator) -> list[float]:
    return [float(time) for time in random.exponential(1 / rate, requests).cumsum()]


def summarise(runs: Iterable[Mapping[str, Outcome]]) -> tuple[Figures, Figures]:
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
