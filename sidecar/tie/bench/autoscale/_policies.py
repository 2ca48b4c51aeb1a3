"""The three ways to choose a replica count that are compared."""

import math
from collections import deque
from collections.abc import Sequence

from tie.bench.autoscale._fleet import Pod
from tie_operator.autoscaling._scaler import Scaler
from tie_operator.resource._spec import Autoscaling


class Fixed:
    def replicas(self, ready: Sequence[Pod], current: int, now: int) -> int:
        return current

    def victim(self, ready: Sequence[Pod]) -> Pod:
        return ready[-1]


class Tie:
    def __init__(self, policy: Autoscaling, initial: int) -> None:
        self._policy, self._scaler = policy, Scaler(initial, now=0)

    def replicas(self, ready: Sequence[Pod], current: int, now: int) -> int:
        pressures = [pod.pressure() for pod in ready]
        return self._scaler.decide(self._policy, pressures, current, now).replicas

    def victim(self, ready: Sequence[Pod]) -> Pod:
        return min(ready, key=lambda pod: pod.waiting.tokens)


class Hpa(Fixed):
    """An HPA with the default behaviour, on waiting requests per pod, with no metric lag."""

    _PERIOD, _DOWN_WINDOW, _TOLERANCE = 15, 300, 0.1

    def __init__(self, bounds: Autoscaling, initial: int, target: float) -> None:
        self._bounds, self._target = bounds, target
        self._recommended = deque([initial], maxlen=self._DOWN_WINDOW // self._PERIOD + 1)

    def replicas(self, ready: Sequence[Pod], current: int, now: int) -> int:
        if now % self._PERIOD:
            return current
        latest = self._recommend(sum(len(pod.waiting) for pod in ready), len(ready), current)
        self._recommended.append(latest)
        steady = max(latest, min(current, max(self._recommended)))
        ceiling = min(max(2 * current, current + 4), self._bounds.max_replicas)
        return max(self._bounds.min_replicas, min(steady, ceiling))

    def _recommend(self, waiting: int, ready: int, current: int) -> int:
        """Pods with no metric count as empty on the way up, and as on target on the way down."""
        rising = waiting / ready > self._target
        total = waiting if rising else waiting + (current - ready) * self._target
        ratio = total / (current * self._target)
        if abs(ratio - 1) <= self._TOLERANCE or rising != (ratio > 1):
            return current
        return math.ceil(total / self._target)
