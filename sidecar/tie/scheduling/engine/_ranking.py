"""Which of one engine's waiting requests it should admit next."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from tie.scheduling._request import Request
from tie.scheduling._settings import Settings
from tie.scheduling.cost._forecast import exactly
from tie.scheduling.cost._model import Limits, Prices, StepCosts, Work
from tie.scheduling.cost._scores import Score, score
from tie.scheduling.engine._backfill import IDLE_SHARE, Backfill
from tie.scheduling.engine._queue import WaitingQueue

#: Picks beyond what the engine can hold. They cover admissions that are not yet heard of.
_SPARE_PICKS = 16
#: How far behind a blocked request others are looked for that could pass it.
_BACKFILL_WINDOW = 64
#: The queue is scored again once its basis has moved by this factor.
_DRIFT = 1.2
#: Keeps a cost of zero out of a division.
_TRACE = 1e-12
#: Costs are compared on these: a step, a sequence and a prompt token, also in a long context.
_STEPS = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 0, 10_000), (0, 0, 1, 0, 10_000))


class FreeCapacity(NamedTuple):
    """The engine's state when it last spoke."""

    free_kv_tokens: float = math.inf
    steps_taken: float = 0


class Basis(NamedTuple):
    """What scores take from the engine and its traffic."""

    costs: StepCosts
    #: The part of the traffic's cost that its answers make up.
    output_share: float = 1.0
    #: Real tokens for each predicted one.
    correction: float = 1.0
    #: See `Traffic.power`.
    power: float = 1.0

    def distance(self, other: "Basis") -> float:
        """A factor. Costs that all move together change no order, and so do not count."""
        ours, theirs = ([basis.costs.of(*step) for step in _STEPS] for basis in (self, other))
        moves = [(a + _TRACE) / (b + _TRACE) for a, b in zip(ours, theirs, strict=True)]
        ratios = self.correction / other.correction, self.power / other.power
        return max(
            max(moves) / min(moves),
            1 + abs(self.output_share - other.output_share),
            *(max(ratio, 1 / ratio) for ratio in ratios),
        )


class Ranking:
    """All scores have one basis, so a change in the engine's speed disturbs no order."""

    def __init__(
        self, settings: Settings, limits: Limits, nu: float, waiting: Mapping[int, Request]
    ) -> None:
        self._settings = settings
        self._basis = Basis(StepCosts())
        self._prices = Prices(self._basis.costs, limits)
        self._waiting = waiting
        self._queue = WaitingQueue(settings, limits.slots)
        self._backfill = Backfill(nu, limits.kv_layout)
        self._by_cost = settings.cost == "measured" and settings.policy != "fcfs"

    @property
    def beta(self) -> float:
        return self._queue.beta

    def add(self, request: Request) -> None:
        self._queue.add(request.ticket, self._score(request), request.arrived_at, request.priority)

    def rescore(self, request: Request) -> None:
        self._queue.rescore(request.ticket, self._score(request))

    def remove(self, ticket: int) -> None:
        self._queue.remove(ticket)
        self._backfill.forget(ticket)

    def follow(self, mean_work: Work) -> None:
        """β counts the queue in batches of the size that this traffic can really run in."""
        if self._by_cost:
            self._queue.concurrency = self._prices.concurrency(mean_work)

    def is_outdated_by(self, basis: Basis) -> bool:
        return self._by_cost and basis.distance(self._basis) > _DRIFT

    def rebase(self, basis: Basis) -> None:
        if self._by_cost:
            self._basis, self._prices = basis, self._prices._replace(costs=basis.costs)
            self._queue.power = basis.power
            self._queue.rescore_all(lambda ticket: self._score(self._waiting[ticket]))

    def in_order(self, now: float) -> Iterator[int]:
        return self._queue.in_order(now)

    def picks(
        self, now: float, room: FreeCapacity, running: Collection[Request], most: int
    ) -> list[int]:
        """As many as the engine could hold at once, and a few more."""
        picks = self._queue.head(min(self._prices.limits.slots + _SPARE_PICKS, most), now)
        if not (picks and self._by_cost):
            return picks
        if self._idles_the_engine(self._waiting[picks[0]], now, room, len(running)):
            queue = [self._waiting[ticket] for ticket in self._queue.head(_BACKFILL_WINDOW, now)]
            passers = self._backfill.passers(queue, running, *room)
            picks = list(dict.fromkeys([*(request.ticket for request in passers), *picks]))
        kv_tokens, layout = self._prices.limits.kv_tokens, self._prices.limits.kv_layout
        for count, ticket in enumerate(picks):
            kv_tokens -= layout.held(self._waiting[ticket].prompt.kv_tokens)
            if kv_tokens < 0:
                return picks[: count + _SPARE_PICKS]
        return picks

    def _idles_the_engine(
        self, first: Request, now: float, room: FreeCapacity, running: int
    ) -> bool:
        """An overdue request may do so: nothing passes it."""
        limits = self._prices.limits
        needed = limits.kv_layout.to_admit(first.prompt.kv_tokens)
        return (
            IDLE_SHARE * limits.kv_tokens <= room.free_kv_tokens < needed
            and running < limits.slots
            and now - first.arrived_at < (self._settings.max_wait_seconds or math.inf)
        )

    def _score(self, request: Request) -> Score:
        forecast = request.forecast
        if self._settings.cost == "output" and not request.predicted:
            # The paper's rule: the highest score that a prediction could give.
            forecast = exactly(request.limit)
        elif request.predicted and (factor := self._basis.correction) != 1:
            # Predictions that are all too long would drown the prompts, which are known.
            forecast = forecast.times(min(factor, request.limit / forecast.tail))
        return score(
            self._settings, self._prices, request.prompt, forecast, self._basis.output_share
        )
