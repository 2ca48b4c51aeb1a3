"""The traffic. Loads are in replicas kept fully busy, and lengths are log-normal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SLOTS = 64
TOKENS_PER_SLOT_SECOND = 30.0
REPLICA_RATE = SLOTS * TOKENS_PER_SLOT_SECOND

_MEAN_LENGTH = 300.0
# The spread of ln(length) that a prompt reveals, and the spread that it does not.
_PREDICTABLE, _UNPREDICTABLE = 0.7, 0.8


class Requests(NamedTuple):
    """In order of arrival."""

    arrivals: Floats
    lengths: Floats
    predictions: Floats
    #: In [0, 1): which ready pod the Service picks.
    routes: Floats


@dataclass(frozen=True)
class Scenario:
    seconds: int
    #: The load at each second, if answers had the usual length.
    load: Callable[[Floats], Floats]
    #: How many times the usual length they have.
    stretch: Callable[[Floats], Floats] = np.ones_like

    def work(self) -> Floats:
        seconds = np.arange(self.seconds, dtype=float)
        return self.load(seconds) * self.stretch(seconds)

    def requests(self, seed: int) -> Requests:
        random = np.random.default_rng(seed)
        seconds = np.arange(self.seconds, dtype=float)
        counts = random.poisson(self.load(seconds) * REPLICA_RATE / _MEAN_LENGTH)
        size = int(counts.sum())
        arrivals = np.sort(np.repeat(seconds, counts) + random.random(size))

        def unit_mean(spread: float) -> Floats:
            return random.lognormal(-(spread**2) / 2, spread, size)

        predictions = _MEAN_LENGTH * self.stretch(arrivals) * unit_mean(_PREDICTABLE)
        lengths = np.ceil(predictions * unit_mean(_UNPREDICTABLE))
        return Requests(arrivals, lengths, predictions, random.random(size))


def _during(start: float, end: float, inside: float, outside: float) -> Callable[[Floats], Floats]:
    return lambda t: np.where((start <= t) & (t < end), inside, outside)


SCENARIOS = {
    "step": Scenario(3600, _during(900, 2700, inside=6, outside=2)),
    # A day's wave, in four hours.
    "daily": Scenario(14400, lambda t: 4.5 - 3.5 * np.cos(2 * np.pi * t / 14400)),
    # One minute in every ten at three times the load.
    "bursts": Scenario(3600, lambda t: _during(300, 360, inside=9, outside=3)(t % 600)),
    # The request rate stays, and the answers grow threefold.
    "shift": Scenario(3600, lambda t: np.full_like(t, 2), _during(900, 3600, inside=3, outside=1)),
}
