"""Whether and when conversations return: a life table of their pauses."""

from collections.abc import Sequence

import numpy as np

from tie.scheduling.cost._logt import Floats

#: Seconds. The last interval ends after a quarter of an hour.
_EDGES = np.array([0.0, *(0.25 * 1.5 ** np.arange(21))])
_WIDTHS = np.diff(_EDGES)
_MEMORY_PAUSES = 1000
#: Each interval starts as if this many conversations had stayed idle through it.
_PRIOR_PAUSES = 1.0


class Returns:
    def __init__(self) -> None:
        #: For each interval: the returns in it, and the seconds that were spent idle in it.
        self._returns, self._idle = np.zeros(len(_WIDTHS)), np.zeros(len(_WIDTHS))

    def observe(self, pause: float, returned: bool) -> None:
        """One that has not `returned` is being forgotten, so its pause is a lower bound."""
        kept = 1 - 1 / _MEMORY_PAUSES
        self._returns *= kept
        self._idle = kept * self._idle + _seconds_in_each([pause])
        if returned and 0 <= pause < _EDGES[-1]:
            self._returns[np.searchsorted(_EDGES, pause, "right") - 1] += 1

    def keep_seconds(self, open_pauses: Sequence[float], rent: float) -> float:
        """How long to keep a context, if each second costs `rent` times what its return saves."""
        idle = self._idle + _seconds_in_each(open_pauses) + _PRIOR_PAUSES * _WIDTHS
        hazard = self._returns / idle + 1e-12
        still_idle = np.exp(-np.concatenate([[0], np.cumsum(hazard * _WIDTHS)]))
        worth = np.cumsum(-np.diff(still_idle) * (1 - rent / hazard))
        return float(_EDGES[worth.argmax() + 1]) if worth.max() > 0 else 0.0


def _seconds_in_each(pauses: Sequence[float]) -> Floats:
    seconds: Floats = np.clip(np.reshape(pauses, (-1, 1)) - _EDGES[:-1], 0, _WIDTHS).sum(axis=0)
    return seconds
