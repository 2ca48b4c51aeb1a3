"""What answers to prompts of each size have been like. It stands in for a prediction."""

import math
from collections import deque

import numpy as np

from tie.scheduling.cost._forecast import Forecast, from_samples

_BINS_PER_OCTAVE = 4
_BINS = 24 * _BINS_PER_OCTAVE
_KEPT_PER_BIN = 128
#: A bin with fewer answers borrows from the nearest sizes.
_ENOUGH = 32
#: From beyond an octave it borrows only up to this many. Otherwise a size that only seems costly
#: would wait, and so be slow to show that it is cheap.
_ENOUGH_IN_OCTAVE = 4
#: Chat answers, for the time until there are enough real ones.
_ASSUMED = (40, 80, 120, 170, 220, 300, 420, 700)
_MAX_CACHED = 1024


class TypicalAnswers:
    def __init__(self, alpha: float) -> None:
        #: How many answers it has learned from.
        self.count = 0
        self._alpha = alpha
        self._lengths: list[deque[int]] = [deque(maxlen=_KEPT_PER_BIN) for _ in range(_BINS)]
        self._cached: dict[tuple[int, float], Forecast] = {}
        self._stale_at = 1

    def learn(self, prompt_tokens: int, length: int, complete: bool) -> None:
        """An answer that was cut short is a lower bound, which is news only if it is long."""
        if not complete and length < self.forecast(prompt_tokens, math.inf).mean:
            return
        self._lengths[_bin(prompt_tokens)].append(length)
        self.count += 1
        if self.count >= self._stale_at:
            self._cached.clear()
            self._stale_at = self.count + min(self.count // 8, 128)

    def forecast(self, prompt_tokens: int, limit: float) -> Forecast:
        key = (_bin(prompt_tokens), limit)
        if key not in self._cached:
            if len(self._cached) >= _MAX_CACHED:
                self._cached.clear()
            self._cached[key] = from_samples(np.minimum(self._near(key[0]), limit), self._alpha)
        return self._cached[key]

    def _near(self, centre: int) -> list[int]:
        lengths: list[int] = []
        for distance in range(_BINS):
            for index in {centre - distance, centre + distance}:
                if 0 <= index < _BINS:
                    lengths += self._lengths[index]
            enough = _ENOUGH if distance < _BINS_PER_OCTAVE else _ENOUGH_IN_OCTAVE
            if len(lengths) >= min(enough, self.count):
                break
        return lengths if self.count >= _ENOUGH else [*lengths, *_ASSUMED]


def _bin(prompt_tokens: int) -> int:
    return min(int(_BINS_PER_OCTAVE * math.log2(prompt_tokens + 1)), _BINS - 1)
