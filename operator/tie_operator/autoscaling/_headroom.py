"""How busy replicas may be and still hold a latency objective, learned from who misses it."""

import math
from typing import NamedTuple

#: The share of requests that may miss. Surges add to it while replicas load.
MISSES = 0.05
#: With a larger share that even an idle replica would miss, the objective cannot be held.
UNATTAINABLE = 0.1
#: The most leaves room for the scaler's tolerance.
_LEAST, _MOST = 0.2, 0.9
#: If every request missed for this long, the utilisation would fall by a factor of e.
_SECONDS = 120.0
#: So many requests and readings are needed for that fall, or so many requests
#: to call an objective unattainable.
_FEW = 20
#: Replicas that are less busy than this part of the aim say nothing about a higher aim.
_NEAR = 0.6


class Results(NamedTuple):
    """Requests that have ended since the last reading."""

    met: float = 0.0
    missed: float = 0.0
    #: Missed, as they would be on an idle replica.
    unattainable: float = 0.0


class Headroom:
    def __init__(self, now: float) -> None:
        self.utilisation = _MOST
        #: Sums that fade with the time constant.
        self._recent, self._updated = Results(), now
        self.is_unattainable = False

    @property
    def unattainable_share(self) -> float:
        return self._recent.unattainable / max(sum(self._recent), 1e-9)

    def observe(self, new: Results, busy: float, is_short: bool, now: float) -> None:
        """`busy` is each replica's load. `is_short` while fewer serve than are wanted."""
        kept, self._updated = math.exp((self._updated - now) / _SECONDS), now
        self._recent = Results(*(kept * old + n for old, n in zip(self._recent, new, strict=True)))
        if sum(self._recent) >= _FEW:
            # It takes half the share to lift it, so that the condition does not flap.
            bar = UNATTAINABLE / (2 if self.is_unattainable else 1)
            self.is_unattainable = self.unattainable_share > bar
        excess = new.missed - MISSES * (new.met + new.missed)
        # Misses that more replicas are already wanted for would otherwise be paid for twice.
        is_telling = not is_short if excess > 0 else busy >= _NEAR * self.utilisation
        if is_telling:
            factor = math.exp(-excess / max(sum(self._recent), _FEW * sum(new), _FEW))
            self.utilisation = min(max(self.utilisation * factor, _LEAST), _MOST)
