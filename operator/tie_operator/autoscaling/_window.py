"""The highest of recent values."""

from collections import deque


class Window:
    def __init__(self) -> None:
        #: Each value with its time, the highest and oldest first.
        self._values: deque[tuple[float, float]] = deque()

    def add(self, value: float, now: float) -> None:
        while self._values and self._values[-1][1] <= value:
            self._values.pop()
        self._values.append((now, value))

    def forget_before(self, start: float) -> None:
        while self._values and self._values[0][0] < start:
            self._values.popleft()

    @property
    def highest(self) -> float:
        return self._values[0][1] if self._values else 0.0
