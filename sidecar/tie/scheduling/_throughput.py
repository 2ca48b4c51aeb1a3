"""How much work an engine has shown that it can do, in seconds at the estimated prices."""

import math
from dataclasses import dataclass

#: The busy rate forgets with this time constant, counted only while it is being measured.
_BUSY_MEMORY_SECONDS = 30.0
#: Less queueing than this is too short to measure a rate on.
_MIN_BUSY_SECONDS = 1.0
#: A queue younger than this may be only the requests that arrived during the last step.
_STANDING_SECONDS = 0.5
#: The peak is of an average over about this long.
_PEAK_SECONDS = 5.0


class Throughput:
    """If the prices are right, a full engine does one second of work a second."""

    def __init__(self) -> None:
        #: The highest rate that it has kept up, with a queue or without.
        self.peak = 0.0
        self._recent = 0.0
        self._sampled_at: float | None = None
        self._queued_since: float | None = None
        self._busy = _Rate()

    def sample(self, now: float, work: float, steps: float, queued: bool, rejecting: bool) -> None:
        """`work` was done since the last sample, in steps that the same prices put at `steps`.

        The busy rate compares those two, and so no pause of the engine can lower it.
        """
        if not queued or self._queued_since is None:
            self._queued_since = now if queued else None
        standing = self._queued_since is not None and now - self._queued_since > _STANDING_SECONDS
        if steps and (standing or rejecting):
            self._busy.add(work, steps)
        if self._sampled_at is not None and (seconds := max(now - self._sampled_at, steps)) > 0:
            kept = math.exp(-seconds / _PEAK_SECONDS)
            self._recent = kept * self._recent + (1 - kept) * work / seconds
            self.peak = max(self.peak, self._recent)
        self._sampled_at = now

    @property
    def when_busy(self) -> float | None:
        """None until it has had more requests than it could take."""
        busy = self._busy
        return busy.work / busy.seconds if busy.seconds >= _MIN_BUSY_SECONDS and busy.work else None


@dataclass
class _Rate:
    work: float = 0.0
    seconds: float = 0.0

    def add(self, work: float, seconds: float) -> None:
        kept = math.exp(-seconds / _BUSY_MEMORY_SECONDS)
        self.work, self.seconds = self.work * kept + work, self.seconds * kept + seconds
