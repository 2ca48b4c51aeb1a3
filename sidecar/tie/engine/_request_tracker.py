"""The engine's unfinished requests, and the news about them that the sidecar has yet to hear."""

import enum
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple


class Cached(NamedTuple):
    """A prompt's tokens in the prefix cache, and those of them that a running request holds."""

    tokens: int = 0
    shared: int = 0


@dataclass(slots=True, eq=False)
class Ticket:
    """Numbers stand in for vLLM's request ids, which clients choose and may reuse."""

    number: int
    request: Any
    priority: int
    arrived_at: float
    cached: Cached
    #: What it spent in a router and in the API server.
    delay: float = 0.0
    admitted_at: float | None = None
    first_token_at: float | None = None
    finished_at: float = 0.0
    picked: bool = False
    complete: bool = False


class Change(enum.Enum):
    ARRIVED = enum.auto()
    REPLAYED = enum.auto()
    RECACHED = enum.auto()
    ADMITTED = enum.auto()
    STARTED = enum.auto()
    FINISHED = enum.auto()


Outbox = deque[tuple[Change, Ticket]]


class RequestTracker:
    """Written by the step loop and read by the link's threads, with no lock for either to wait on.

    Each writer changes the books first and posts the news second, while `attach` starts the post
    first and copies the books second. So a change may be reported twice, but is never missed.
    """

    def __init__(self, look_up: Callable[[Any], Cached] = lambda _: Cached()) -> None:
        self.issued = 0
        #: Admitted, and with no token yet.
        self.prefilling: dict[int, Ticket] = {}
        self._look_up = look_up
        self._unfinished: dict[Any, Ticket] = {}
        self._running: dict[int, Ticket] = {}
        self._outbox: Outbox | None = None

    def __len__(self) -> int:
        return len(self._unfinished)

    def find(self, request: Any) -> Ticket | None:
        return self._unfinished.get(request)

    def unfinished(self) -> list[Ticket]:
        return list(self._unfinished.values())

    def running(self) -> list[Ticket]:
        return list(self._running.values())

    def arrive(self, request: Any, priority: int, delay: float = 0.0) -> Ticket:
        self.issued += 1
        ticket = Ticket(self.issued, request, priority, time.monotonic(), self._look_up(request))
        ticket.delay = delay
        self._unfinished[request] = ticket
        self._post(Change.ARRIVED, ticket)
        return ticket

    def recache(self, ticket: Ticket, cached: Cached) -> None:
        if cached != ticket.cached:
            ticket.cached = cached
            self._post(Change.RECACHED, ticket)

    def admit(self, ticket: Ticket) -> None:
        ticket.admitted_at = time.monotonic()
        self._running[ticket.number] = self.prefilling[ticket.number] = ticket
        self._post(Change.ADMITTED, ticket)

    def note_first_tokens(self, now: float) -> None:
        for ticket in [t for t in self.prefilling.values() if t.request.num_output_tokens]:
            self._start(ticket, now)

    def finish(self, request: Any, complete: bool) -> None:
        if ticket := self._unfinished.pop(request, None):
            ticket.complete, ticket.finished_at = complete, time.monotonic()
            if ticket.number in self.prefilling and (complete or request.num_output_tokens):
                self._start(ticket, ticket.finished_at)
            self.prefilling.pop(ticket.number, None)
            self._running.pop(ticket.number, None)
            self._post(Change.FINISHED, ticket)

    def attach(self, outbox: Outbox) -> None:
        """Fills `outbox` with every unfinished request, and from now on with each change."""
        self._outbox = outbox
        outbox.extendleft([(Change.REPLAYED, ticket) for ticket in reversed(self.unfinished())])

    def detach(self) -> None:
        self._outbox = None

    def _start(self, ticket: Ticket, now: float) -> None:
        ticket.first_token_at = now
        del self.prefilling[ticket.number]
        self._post(Change.STARTED, ticket)

    def _post(self, change: Change, ticket: Ticket) -> None:
        if (outbox := self._outbox) is not None:
            outbox.append((change, ticket))
