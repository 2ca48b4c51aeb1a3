"""How much work waits, arrives and gets done, in tokens. Pure: the time is passed in."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

ARRIVAL_WINDOW_SECONDS = 10.0
#: A token rate forgets with this time constant, counted only while it is being measured.
_RATE_MEMORY_SECONDS = 30.0
#: Less queueing than this is too short to measure a rate on.
_MIN_BUSY_SECONDS = 1.0
#: A queue younger than this may be only the requests that arrived during the last step.
_STANDING_SECONDS = 0.5
#: Lengths are compared with their predictions over about this many requests.
_MEMORY_REQUESTS = 200
#: Predictions are trusted as if this many tokens had already borne them out.
_PRIOR_TOKENS = 2000.0


@dataclass(frozen=True)
class Load:
    """One engine, now."""

    slots: int
    waiting_requests: int
    running_requests: int
    waiting_tokens: float
    running_tokens: float
    busy_tokens_per_second: float | None
    oldest_wait_seconds: float
    beta: float


class Traffic:
    """The work that reaches the pod, over all its engines."""

    def __init__(self) -> None:
        self.arrived_tokens = 0.0
        #: The recent mean length, which stands in for a prediction until there is one.
        self.typical_length = 256.0
        self._finished = 0
        self._generated = self._predicted = 0.0
        self._marks: deque[tuple[float, float]] = deque()

    def arrived(self, tokens: float, now: float) -> None:
        """`tokens` is negative when a prediction lowers the first guess."""
        self._expire(now)
        if not self._marks or now - self._marks[-1][0] >= 0.1:
            self._marks.append((now, self.arrived_tokens))
        self.arrived_tokens += tokens

    def finished(self, length: int, predicted: float) -> None:
        self._finished += 1
        memory = min(self._finished + 1, _MEMORY_REQUESTS)
        self.typical_length += (length - self.typical_length) / memory
        kept = 1 - 1 / _MEMORY_REQUESTS
        self._generated = self._generated * kept + length
        self._predicted = self._predicted * kept + predicted

    @property
    def correction(self) -> float:
        """Real tokens for each predicted one. A bias leaves the order alone, but not the load."""
        return (self._generated + _PRIOR_TOKENS) / (self._predicted + _PRIOR_TOKENS)

    def tokens_per_second(self, now: float) -> float:
        self._expire(now)
        recent = self.arrived_tokens - self._marks[0][1] if self._marks else 0.0
        return max(0.0, recent) / ARRIVAL_WINDOW_SECONDS

    def _expire(self, now: float) -> None:
        while self._marks and self._marks[0][0] < now - ARRIVAL_WINDOW_SECONDS:
            self._marks.popleft()


class Throughput:
    """The token rate of one engine when it has all the work it can take."""

    def __init__(self, slots: int) -> None:
        self._slots = slots
        self._tokens = 0
        self._last: tuple[float, int] | None = None
        self._queued_since: float | None = None
        self._queueing = _Rate()
        self._per_request = _Rate()

    def add(self, tokens: int) -> None:
        self._tokens += tokens

    def sample(self, now: float, running: int, waiting: int) -> None:
        if not waiting or self._queued_since is None:
            self._queued_since = now if waiting else None
        if self._last and now > self._last[0]:
            seconds, were_running = now - self._last[0], self._last[1]
            if self._queued_since is not None and now - self._queued_since > _STANDING_SECONDS:
                self._queueing.add(self._tokens, seconds)
            if running and were_running:
                self._per_request.add(self._tokens / ((running + were_running) / 2), seconds)
        self._last, self._tokens = (now, running), 0

    def when_busy(self) -> float | None:
        """Until a queue has been seen, this scales up partial load, which errs on the high side."""
        if self._queueing.seconds >= _MIN_BUSY_SECONDS and self._queueing.tokens:
            return self._queueing.tokens / self._queueing.seconds
        if self._per_request.tokens:
            return self._slots * self._per_request.tokens / self._per_request.seconds
        return None


@dataclass
class _Rate:
    tokens: float = 0.0
    seconds: float = 0.0

    def add(self, tokens: float, seconds: float) -> None:
        kept = math.exp(-seconds / _RATE_MEMORY_SECONDS)
        self.tokens, self.seconds = self.tokens * kept + tokens, self.seconds * kept + seconds


def pressure(loads: Sequence[Load], traffic: Traffic, now: float) -> dict[str, float | None]:
    """The pod's pressure, as /pressure serves it."""
    rates = [load.busy_tokens_per_second for load in loads if load.busy_tokens_per_second]
    # The engines of one pod are alike, so those not yet measured count at the others' mean.
    rate = sum(rates) / len(rates) * len(loads) if rates else None
    waiting_tokens = traffic.correction * sum(load.waiting_tokens for load in loads)
    return {
        "version": 1,
        "engines": len(loads),
        "slots": sum(load.slots for load in loads),
        "waiting_requests": sum(load.waiting_requests for load in loads),
        "running_requests": sum(load.running_requests for load in loads),
        "waiting_tokens": waiting_tokens,
        "running_tokens": traffic.correction * sum(load.running_tokens for load in loads),
        "arriving_tokens_per_second": traffic.correction * traffic.tokens_per_second(now),
        "arrived_tokens_total": traffic.arrived_tokens,
        "busy_tokens_per_second": rate,
        "queue_seconds": waiting_tokens / rate if rate else None,
    }
