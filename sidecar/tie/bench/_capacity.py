"""The most traffic that simulated replicas can serve within an objective, with TIE and without."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tie.scheduling._objective import Objective
from tie.simulator._fleet import Fleet
from tie.simulator._job import EngineModel, Job
from tie.simulator._outcome import Outcome
from tie.simulator._predictor import Order
from tie.simulator._routing import Routing
from tie.simulator._workload import Workload

#: A rate is held if this share of the requests meet the objective, and none waits longer than this.
SHARE, LONGEST_WAIT_SECONDS = 0.9, 60.0
#: The values of --max-num-batched-tokens that stock vLLM is tuned over.
BUDGETS = (128, 192, 256, 320, 384, 512, 640, 768, 1024, 1536, 2048, 4096, 8192, 16384)
#: A search ends once the rate is known to within this factor.
_PRECISION = 1.015
#: A rate below this share of the first guess counts as none.
_LEAST = 1 / 256
#: A run is checked for having failed after each so many arrivals.
_STRETCH = 100


class Server(NamedTuple):
    """With no `order` it is stock vLLM."""

    order: Order | None = None
    step_tokens: float | None = None
    #: By vLLM's priority scheduling.
    shortest_first: bool = False

    def __str__(self) -> str:
        order = "shortest prompt first" if self.shortest_first else "arrival order"
        return "TIE" if self.order else f"a budget of {self.step_tokens:,.0f} tokens, in {order}"


@dataclass(frozen=True)
class Trial:
    workload: Workload
    engine: EngineModel
    objective: Objective
    #: Of the rows in order, at a mean of one a second.
    arrivals: Sequence[float]
    share: float = SHARE
    #: The rows in order of arrival, if that is not the workload's own.
    rows: Sequence[int] = ()

    @property
    def longest_wait(self) -> float:
        ttft = self.objective.ttft
        return ttft if LONGEST_WAIT_SECONDS < ttft < math.inf else LONGEST_WAIT_SECONDS

    def jobs(self, server: Server, rate: float) -> list[Job]:
        rows = self.rows or range(len(self.arrivals))
        jobs = self.workload.jobs(rows, (time / rate for time in self.arrivals))
        for job in jobs if server.shortest_first else ():
            job.priority = job.prompt_tokens
        return jobs

    def fleet(self, server: Server, replicas: int = 1, may_grow: bool = False) -> Fleet:
        limits = self.engine.limits
        if budget := server.step_tokens:
            limits = limits._replace(step_tokens=budget, slots=int(min(limits.slots, budget)))
        routing: Routing = "bounded-affinity" if any(self.workload.blocks) else "least-requests"
        if server.order and (replicas > 1 or may_grow):
            routing = "shared-queue"
        return Fleet(replace(self.engine, limits=limits), server.order, replicas, routing, seed=0)

    def run(self, server: Server, rate: float, replicas: int = 1) -> Outcome:
        self.fleet(server, replicas).play(jobs := self.jobs(server, rate))
        return Outcome.of(jobs)

    def holds(self, server: Server, rate: float, replicas: int = 1) -> bool:
        """It gives up as soon as too many have missed."""
        fleet, jobs = self.fleet(server, replicas), self.jobs(server, rate)
        longest = self.longest_wait
        spare, unsettled = round((1 - self.share) * len(jobs), 6), list[Job]()
        for start in range(0, len(jobs) + _STRETCH, _STRETCH):
            fleet.submit(batch := jobs[start : start + _STRETCH])
            fleet.run_until(now := batch[-1].arrived if batch else math.inf)
            earlier, unsettled = unsettled + batch, []
            for job in earlier:
                waited = (now if math.isnan(job.first_token) else job.first_token) - job.arrived
                if waited > longest:
                    return False
                if math.isnan(job.finished):
                    unsettled.append(job)
                else:
                    decoding = job.finished - job.first_token
                    spare -= self.objective.result(waited, decoding, job.length) != "met"
            if spare < 0:
                return False
        return True

    def highest_rate(self, server: Server, guess: float | None = None) -> float:
        guess = guess or self.workload.capacity(self.engine) / 2
        return _highest(lambda rate: self.holds(server, rate), guess, self._most())

    def best_stock(self) -> tuple[Server, float]:
        """A setting is searched only if it holds a little more than the best so far."""
        best, *others = self.stock_servers()
        rate = self.highest_rate(best)
        for server in others:
            start = max(rate * _PRECISION, _LEAST * self.workload.capacity(self.engine))
            if start < self._most() and self.holds(server, start):
                best, rate = server, self.highest_rate(server, start)
        return best, rate

    def stock_servers(self) -> Iterator[Server]:
        """The likeliest first: the budget whose step takes as long as a token may."""
        costs, tpot = self.engine.costs, min(self.objective.tpot, 10.0)
        likely = max(1.0, (tpot - costs.step) / max(costs.prompt_token, 1e-9))
        for budget in sorted(BUDGETS, key=lambda budget: abs(math.log(budget / likely))):
            yield from (Server(None, budget, shortest) for shortest in (True, False))

    def fewest_replicas(self, server: Server, rate: float, guess: int, most: int) -> int | None:
        """None if `most` are too few."""
        enough, too_few = min(guess, most), 0
        while not self.holds(server, rate, enough):
            if enough == most:
                return None
            too_few, enough = enough, min(2 * enough, most)
        while enough - too_few > 1:
            middle = (enough + too_few + 1) // 2
            if self.holds(server, rate, middle):
                enough = middle
            else:
                too_few = middle
        return enough

    def _most(self) -> float:
        """A short log may be held at any rate, as one burst."""
        return 4 * self.workload.capacity(self.engine)


def at_unit_rate(times: Sequence[float]) -> list[float]:
    ordered = np.sort(times) - min(times)
    return [float(time) for time in ordered * len(ordered) / ordered[-1]]


def _highest(holds: Callable[[float], bool], guess: float, most: float) -> float:
    low, high, factor, rate = 0.0, math.inf, 1.08, guess
    while high > low * _PRECISION:
        low, high = (rate, high) if holds(rate) else (low, rate)
        if low >= most or high < _LEAST * guess:
            break
        if low and high < math.inf:
            rate = math.sqrt(low * high)
        else:
            rate, factor = (min(low * factor, most) if low else high / factor), factor**2
    return low
