"""Which requests can still get their first token in time, and which are given up on.

When not all can, the costliest go to the back until the rest can: Moore and Hodgson's rule, which
leaves the fewest late. A late request is served when no timely one is in the way, or once overdue.
"""

import heapq
import math
from collections.abc import Collection
from itertools import islice, takewhile
from typing import NamedTuple

from sortedcontainers import SortedList

from tie.scheduling._request import Request
from tie.scheduling.cost._model import Prices

#: With no maximum wait, a late request gets this one, or a multiple of its objective if longer.
WAIT_SECONDS, _WAIT_FACTOR = 50.0, 1.5
#: Only the requests with the nearest deadlines are planned for.
_PLANNED = 256
#: The part of a request's allowance that is planned with. The rest covers wrong estimates.
_SAFETY = 0.9


class Supply(NamedTuple):
    """What the engine has for new requests: at once, and more of for each second that passes."""

    #: Seconds of reading prompts. Below 0 if others have to be read first.
    reading: float
    reading_rate: float
    slots: float = math.inf
    slot_rate: float = 0.0
    kv_tokens: float = math.inf
    kv_rate: float = 0.0

    def seconds_for(self, reading: float, own: float, slots: float, kv_tokens: float) -> float:
        """Until this much is read and admitted, of which `own` is the last request's reading."""
        room = max(
            _wait(slots - self.slots, self.slot_rate),
            _wait(kv_tokens - self.kv_tokens, self.kv_rate),
        )
        return max(
            (reading - self.reading) / self.reading_rate,
            reading / max(1, self.reading_rate),
            room + own,
        )


class Deadlines:
    """Holds the requests that have a deadline, until their first token."""

    def __init__(self, max_wait: float | None) -> None:
        self._max_wait = max_wait
        self._by_deadline: SortedList[tuple[float, int, Request]] = SortedList()

    def __len__(self) -> int:
        return len(self._by_deadline)

    def add(self, request: Request) -> None:
        if request.deadline < math.inf:
            self._by_deadline.add((request.deadline, request.ticket, request))

    def discard(self, request: Request) -> None:
        self._by_deadline.discard((request.deadline, request.ticket, request))

    def late(self, now: float) -> list[Request]:
        """Those whose deadlines have passed, the earliest first."""
        earliest = (request for _, _, request in islice(self._by_deadline, _PLANNED // 4))
        return list(takewhile(lambda request: request.deadline < now, earliest))

    def waited(self, request: Request, now: float) -> float:
        """The part of its longest wait that is over by `now`."""
        limit = self._max_wait or max(WAIT_SECONDS, _WAIT_FACTOR * request.objective.ttft)
        return (now - request.arrived_at + request.delay) / limit

    def due(self, now: float) -> list[Request]:
        """Those whose deadlines are still ahead, in the order in which they should be read."""
        start = self._by_deadline.bisect_left((now,))  # type: ignore[arg-type]
        nearest = islice(self._by_deadline.islice(start), _PLANNED)
        return sorted((request for _, _, request in nearest), key=lambda one: one.priority)


def timely(due: Collection[Request], supply: Supply, prices: Prices, now: float) -> list[Request]:
    """The most of `due` that can all be on time, in their order."""
    kept: list[tuple[int, float, int, float, int, float]] = []
    reading = slots = kv_tokens = 0.0
    costs = prices.costs
    for request in due:
        own = reading_seconds(request, prices)
        is_new = not request.is_admitted
        held = kv_tokens_needed(request, prices) if is_new else 0.0
        allowed = request.deadline - (1 - _SAFETY) * request.objective.ttft - now - costs.step
        # What is left of the allowance is used up before a request is given up on.
        allowed = max(allowed, (request.deadline - now) / 2)
        if supply.seconds_for(own, own, is_new, held) > request.deadline - now:
            continue
        cost = prices.seconds(request.work) if is_new else own
        heapq.heappush(kept, (-request.priority, -cost, request.ticket, own, is_new, held))
        reading, slots, kv_tokens = reading + own, slots + is_new, kv_tokens + held
        while len(kept) > 1 and supply.seconds_for(reading, own, slots, kv_tokens) > allowed:
            _, _, ticket, its_own, was_new, its_held = heapq.heappop(kept)
            reading, slots, kv_tokens = reading - its_own, slots - was_new, kv_tokens - its_held
            if ticket == request.ticket:
                break
    tickets = {entry[2] for entry in kept}
    return [request for request in due if request.ticket in tickets]


def reading_seconds(request: Request, prices: Prices) -> float:
    return prices.costs.reading(request.unread, request.prompt.tokens - request.unread)


def kv_tokens_needed(request: Request, prices: Prices) -> float:
    """By the end of its answer."""
    return prices.limits.kv_layout.held(request.prompt.kv_tokens + request.forecast.mean)


def _wait(missing: float, rate: float) -> float:
    return 0.0 if missing <= 0 else missing / rate if rate else math.inf
