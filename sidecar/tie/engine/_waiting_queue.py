"""What replaces vLLM's `waiting` queue. It holds the requests itself; picks only reorder them."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

from vllm.v1.core.sched.request_queue import RequestQueue, SchedulingPolicy, create_request_queue
from vllm.v1.request import Request

from tie.engine._objectives import delay
from tie.engine._request_tracker import RequestTracker, Ticket
from tie.engine._stream import Hold

#: Under a hold, only this many new requests are looked at before the sidecar has answered.
_MAX_UNHEARD = 64


class RankedQueue(RequestQueue):  # type: ignore[misc]
    """Within the best priority class: requests that vLLM put back, overdue ones, picks, the oldest.

    Picks change only between steps, so a peek and the pop after it always agree. Under a hold,
    the queue looks empty for the rest of a step once only held requests are left.
    """

    def __init__(
        self, tracker: RequestTracker, policy: SchedulingPolicy = SchedulingPolicy.FCFS
    ) -> None:
        self._tracker = tracker
        self._has_classes = policy == SchedulingPolicy.PRIORITY
        #: Preempted or moved to the front by vLLM. These keep vLLM's own order.
        self._returned = create_request_queue(policy)
        self._fresh: dict[int, Ticket] = {}
        #: A heap of (priority, number). Entries that left `_fresh` are dropped lazily.
        self._by_age: list[tuple[int, int]] = []
        self._picks: Sequence[int] = ()
        self._next_pick = 0
        self._overdue_before = -math.inf
        self._hold: Hold | None = None
        self._taken: dict[int, Ticket] = {}

    def begin_step(
        self, picks: Sequence[int], overdue_before: float, hold: Hold | None = None
    ) -> None:
        if picks is not self._picks:
            self._picks, self._next_pick = picks, 0
        self._overdue_before, self._hold = overdue_before, hold

    def end_step(self) -> None:
        """A popped request counts as admitted only now, since vLLM puts back those it skips."""
        for ticket in self._taken.values():
            self._tracker.admit(ticket)
        self._taken.clear()
        self._hold = None
        if len(self._by_age) > 2 * len(self._fresh) + 64:
            self._by_age = sorted((t.priority, t.number) for t in self._fresh.values())

    def add_request(self, request: Request) -> None:
        if self._tracker.find(request):
            self._returned.add_request(request)
        else:
            self._insert(self._tracker.arrive(request, self._class_of(request), delay(request)))

    def peek_request(self) -> Request:
        ticket = self.next_fresh()
        return ticket.request if ticket else self._returned.peek_request()

    def pop_request(self) -> Request:
        ticket = self.next_fresh()
        if ticket:
            del self._fresh[ticket.number]
            request = ticket.request
        else:
            request = self._returned.pop_request()
            ticket = self._tracker.find(request)
        if ticket and ticket.admitted_at is None:
            self._taken[ticket.number] = ticket
        return request

    def prepend_request(self, request: Request) -> None:
        self._untake(request)
        self._returned.prepend_request(request)

    def prepend_requests(self, requests: Iterable[Request]) -> None:
        """Skipped requests that never ran get their old place back, not the front.

        One step can skip the whole queue, for want of a LoRA slot, and would freeze its order.
        """
        for request in requests:
            if ticket := self._untake(request):
                self._insert(ticket)
                self._next_pick = 0
            else:
                self._returned.prepend_request(request)

    def remove_request(self, request: Request) -> None:
        self.remove_requests([request])

    def remove_requests(self, requests: Iterable[Request]) -> None:
        others = set()
        for request in requests:
            ticket = self._tracker.find(request)
            if not (ticket and self._fresh.pop(ticket.number, None)):
                others.add(request)
        if others:
            self._returned.remove_requests(others)

    def __bool__(self) -> bool:
        return bool(self._returned or (self.next_fresh() if self._hold else self._fresh))

    def __len__(self) -> int:
        return len(self._fresh) + len(self._returned)

    def __iter__(self) -> Iterator[Request]:
        overdue = takewhile(lambda t: t.arrived_at <= self._overdue_before, self._oldest_first())
        picked = filter(None, map(self._fresh.get, self._picks))
        fresh = ((t.request for t in source) for source in (overdue, picked, self._oldest_first()))
        seen = set()
        for request in heapq.merge(self._returned, *fresh, key=self._class_of):
            if request not in seen:
                seen.add(request)
                yield request

    def _class_of(self, request: Request) -> int:
        return int(request.priority) if self._has_classes else 0

    def _insert(self, ticket: Ticket) -> None:
        self._fresh[ticket.number] = ticket
        heapq.heappush(self._by_age, (ticket.priority, ticket.number))

    def _untake(self, request: Request) -> Ticket | None:
        ticket = self._tracker.find(request)
        return self._taken.pop(ticket.number, None) if ticket else None

    def _oldest_first(self) -> Iterator[Ticket]:
        heap = self._by_age.copy()
        while heap:
            if ticket := self._fresh.get(heapq.heappop(heap)[1]):
                yield ticket

    def next_fresh(self) -> Ticket | None:
        """The next request, or None if that is a returned one or all are held."""
        if not self._fresh:
            return None
        while (oldest := self._fresh.get(self._by_age[0][1])) is None:
            heapq.heappop(self._by_age)
        if self._returned and self._class_of(self._returned.peek_request()) <= oldest.priority:
            return None
        while (
            self._next_pick < len(self._picks) and self._picks[self._next_pick] not in self._fresh
        ):
            self._next_pick += 1
        # Picks are a moment old: they cannot know of a deadline or a class that is newer.
        on_time, hold = oldest.arrived_at > self._overdue_before, self._hold
        if self._next_pick < len(self._picks):
            pick = self._fresh[self._picks[self._next_pick]]
            is_passed = pick.priority == oldest.priority or (hold and oldest.number <= hold.heard)
            if pick is oldest or (on_time and is_passed):
                pick.picked = True
                return pick
        first = self._first_unheard(hold) if hold and on_time else oldest
        if first:
            first.picked = False
        return first

    def _first_unheard(self, hold: Hold) -> Ticket | None:
        for number in range(hold.heard + 1, self._tracker.issued + 1)[:_MAX_UNHEARD]:
            ticket = self._fresh.get(number)
            if ticket and ticket.request.num_tokens - ticket.cached.tokens <= hold.spare_tokens:
                return ticket
        return None
