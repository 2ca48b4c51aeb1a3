"""What latency objectives change on one engine: the order, whom to keep room for, and the pace."""

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import chain
from typing import NamedTuple

from tie.scheduling._budget import Pace, Pacing
from tie.scheduling._request import Request
from tie.scheduling._settings import Settings
from tie.scheduling.cost._model import Prices
from tie.scheduling.engine._deadlines import (
    Deadlines,
    Supply,
    kv_tokens_needed,
    reading_seconds,
    timely,
)

#: A request's own objective leaves prompts at least this part of each step, so that one client
#: cannot stop the engine from admitting others.
_LEAST_READING = 0.2
#: The part of the slots and the KV cache that is kept for requests that cannot wait.
_HEADROOM = 0.12
#: A request can wait if its deadline is this many times as far off as the tightest recent one's.
_PATIENT = 4.0
_TIGHTEST_MEMORY_SECONDS = 60.0
#: The answers are taken to end within this many tokens at least, when room is forecast.
_LEAST_LEFT = 8.0
#: A request goes ahead of the timely ones once this part of its longest wait would be over.
_OVERDUE = 0.75
#: So many of the next requests have their terms sent ahead.
_NEXT = 64


class Plan(NamedTuple):
    #: Waiting requests, and admitted ones whose prompts are not yet read.
    order: list[Request]
    #: The others must wait, even if there is room.
    is_exclusive: bool
    pacing: Pacing | None


class Objectives:
    def __init__(self, settings: Settings, running: Mapping[int, Request]) -> None:
        self._default, self._running = settings.objective, running
        self._deadlines = Deadlines(settings.max_wait_seconds)
        self._with_objectives = 0
        self._tightest, self._tightest_until = math.inf, -math.inf

    @property
    def are_set(self) -> bool:
        return self._default.is_set or self._with_objectives > 0

    def arrive(self, request: Request) -> None:
        request.objective = objective = request.objective.or_else(self._default)
        request.tpot = objective.tpot
        self._with_objectives += objective.is_set
        if request.unread:
            self._deadlines.add(request)
        if objective.ttft <= self._tightest or request.arrived_at > self._tightest_until:
            self._tightest = objective.ttft
            self._tightest_until = request.arrived_at + _TIGHTEST_MEMORY_SECONDS

    def started(self, request: Request) -> None:
        if request.first_token_at > request.deadline:
            request.tpot = math.inf
        self._deadlines.discard(request)

    def finish(self, request: Request) -> None:
        self._with_objectives -= request.objective.is_set
        self._deadlines.discard(request)

    def can_wait(self, request: Request, now: float) -> bool:
        """It is late already, or its deadline is far off for this traffic."""
        tightest = self._tightest if now <= self._tightest_until else math.inf
        return not 0 <= request.deadline - now <= _PATIENT * tightest

    def in_order(
        self, now: float, prices: Prices, supply: Supply, others: Iterable[Request]
    ) -> Iterable[Request]:
        """For a queue in front of the engines. A request may come more than once."""
        first = timely(self._deadlines.due(now), supply, prices, now)
        late = self._deadlines.late(now)
        overdue = (r for r in late if self._deadlines.waited(r, now) >= _OVERDUE)
        return chain(overdue, first, late, others)

    def plan(
        self,
        now: float,
        prices: Prices,
        free_kv_tokens: float,
        ranked: list[Request],
        held: Collection[Request],
    ) -> Plan:
        """`ranked` is the policy's order. `held` requests are left out of the plan."""
        reading = [request for request in self._running.values() if request.unread]
        answers = [request for request in self._running.values() if not request.unread]
        context = sum([request.prompt.tokens + request.generated for request in answers])
        decoding = prices.costs.of(1, len(answers), 0, context)
        due, late = (
            [request for request in requests if request not in held]
            for requests in (self._deadlines.due(now), self._deadlines.late(now))
        )
        free_kv_tokens -= sum(request.unread for request in reading)
        supply = self._supply(prices, decoding, free_kv_tokens, answers, due)

        def is_past(share: float, request: Request, rate: float) -> bool:
            done_at = now + reading_seconds(request, prices) / rate
            return self._deadlines.waited(request, done_at) >= share

        overdue = [r for r in (*late, *due) if is_past(_OVERDUE, r, supply.reading_rate)]
        supply = supply._replace(reading=-sum(reading_seconds(r, prices) for r in overdue))
        due = [request for request in due if request not in overdue]
        first, hurries = timely(due, supply, prices, now), False
        if len(first) < len(due) and not late:
            # What is lent has to be paid back, so it is lent only where a pause is in sight.
            lent = supply._replace(reading=self._lendable(decoding, answers, due))
            if hurries := len(timely(due, lent, prices, now)) == len(due):
                first = due
        urgent = [*overdue, *(request for request in first if not self.can_wait(request, now))]
        late.sort(key=lambda request: not request.is_admitted)
        order = list(dict.fromkeys([*urgent, *late, *first, *reading, *ranked]))
        order.sort(key=lambda request: request.priority)
        # The maximum wait comes before the pace of the answers.
        if any(is_past(1, request, 1) for request in (*overdue, *ranked[:1])):
            return Plan(order, False, None)
        fitting = self._leaving_headroom(order, set(urgent), prices, supply, now)
        pacing = self._pacing(prices, decoding, hurries, fitting, answers)
        return Plan(fitting, len(fitting) < len(order), pacing)

    def _granted(self, tpot: float, decoding: float) -> float:
        return max(tpot, min(self._default.tpot, decoding / (1 - _LEAST_READING)))

    def _supply(
        self,
        prices: Prices,
        decoding: float,
        free_kv_tokens: float,
        answers: list[Request],
        due: list[Request],
    ) -> Supply:
        # The last prompt to be read delays no answer of its own.
        tpot = min([request.tpot for request in (*answers, *due[:-1])], default=math.inf)
        tpot = self._granted(tpot, decoding)
        rate = max(1 - decoding / tpot, _LEAST_READING / 4) if tpot > prices.costs.step else 1.0
        limits, step = prices.limits, min(tpot, 2 * decoding)
        # Long prompts also fill whole steps, each of which takes its own time.
        rate = min(
            rate, 1 / (1 + decoding / (limits.step_tokens * prices.costs.prompt_token + 1e-9))
        )
        endings = kv_rate = 0.0
        slots = limits.slots - len(self._running)
        needed = sum(kv_tokens_needed(request, prices) for request in due)
        for request in (
            self._running.values() if len(due) > slots or needed > free_kv_tokens else ()
        ):
            mean = request.forecast.mean
            ending = 1 / (step * max(mean - request.generated, mean / 2, _LEAST_LEFT))
            endings += ending
            kv_rate += ending * (request.prompt.kv_tokens + request.generated)
        return Supply(0.0, rate, slots, endings, free_kv_tokens, kv_rate)

    def _lendable(self, decoding: float, answers: list[Request], due: list[Request]) -> float:
        """About how much reading the answers that are just starting could make up for."""
        newest = [*(r for r in answers if r.generated < r.forecast.shortest), *due[:-1]]
        seconds = (
            (self._granted(r.tpot, decoding) - decoding) * (r.forecast.shortest - r.generated) / 2
            for r in newest
        )
        return max(0.0, min(seconds, default=0.0))

    def _leaving_headroom(
        self, order: list[Request], urgent: set[Request], prices: Prices, supply: Supply, now: float
    ) -> list[Request]:
        if now > self._tightest_until or self._tightest == math.inf or not self._running:
            return order
        limits = prices.limits
        slots = supply.slots - int(_HEADROOM * limits.slots)
        kv_tokens = supply.kv_tokens
        if limits.kv_tokens < math.inf:
            kv_tokens -= _HEADROOM * limits.kv_tokens
        fitting, is_full = [], False
        for request in order:
            if not request.is_admitted:
                size = kv_tokens_needed(request, prices)
                if request not in urgent and (is_full := is_full or slots < 1 or size > kv_tokens):
                    continue
                slots, kv_tokens = slots - 1, kv_tokens - size
            fitting.append(request)
        return fitting

    def _pacing(
        self,
        prices: Prices,
        decoding: float,
        hurries: bool,
        order: list[Request],
        answers: list[Request],
    ) -> Pacing:
        default, paces = Pace(self._default.tpot), {}
        for request in (*answers, *order[:_NEXT]):
            if request.tpot == default.tpot_seconds and not (hurries or request.has_lent):
                continue
            # What was lent is paid back at its own pace, also once the hurry is over.
            request.has_lent |= hurries and request.is_admitted
            lends = (hurries or request.has_lent) and request.generated < request.forecast.shortest
            assured = request.forecast.shortest if lends else 0.0
            pace = Pace(self._granted(request.tpot, decoding), assured)
            if pace != default:
                paces[request.ticket] = pace
        return Pacing(tuple(prices.costs), paces, default)
