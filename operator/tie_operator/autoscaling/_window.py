"""How long replicas are kept after the load that called for them has gone."""

import math
from collections import deque

#: The longest gap between two surges that is bridged, in stabilisation windows.
MEMORY_WINDOWS = 10
#: A fall to this share of the replicas and a return is a surge that recurs, and not chance.
_DIP = 0.7
#: Replicas are kept for this many times the last gap.
_MARGIN = 1.5


class Window:
    """The stabilisation window. It widens when replicas are wanted back soon after they went."""

    def __init__(self, replicas: int, now: float) -> None:
        # The past is unknown after a restart, so the window opens as if all had just been needed.
        #: When each count was last wanted, the highest and oldest first.
        self._wanted = deque([(now, replicas)])
        self._gap, self._gap_ended = 0.0, -math.inf

    def seconds(self, least: float, now: float) -> float:
        is_remembered = now - self._gap_ended <= MEMORY_WINDOWS * least
        return max(least, min(_MARGIN * self._gap, MEMORY_WINDOWS * least) * is_remembered)

    def peak(self, replicas: int, least: float, now: float) -> int:
        """The most that were wanted within the window, these included."""
        while self._wanted and self._wanted[0][0] < now - MEMORY_WINDOWS * least:
            self._wanted.popleft()
        last = next((at for at, count in reversed(self._wanted) if count >= replicas), now)
        if now - last > least and self._dipped(replicas, last, least, now):
            self._gap, self._gap_ended = now - last, now
        while self._wanted and self._wanted[-1][1] <= replicas:
            self._wanted.pop()
        self._wanted.append((now, replicas))
        start = now - self.seconds(least, now)
        return next(count for at, count in self._wanted if at >= start)

    def _dipped(self, replicas: int, since: float, least: float, now: float) -> bool:
        lately = (count for at, count in self._wanted if at >= now - least)
        return next(lately, 0) <= _DIP * replicas
