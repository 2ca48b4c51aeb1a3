"""The ways to choose a replica count that are compared."""

import json
import math
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import islice
from statistics import fmean

from tie.protocol._pressure import PodPressureReport
from tie.simulator._fleet import Replica
from tie.simulator._picker import Picker
from tie_operator.autoscaling import _scaler
from tie_operator.autoscaling._pressure import PodPressure, PressureReader, read_router_pressure
from tie_operator.resource._spec import Autoscaling


class Fixed:
    """Every scaler is asked once a second."""

    needs_sidecars = False
    #: Set where the fleet has a router.
    picker: Picker | None = None

    def replicas(self, ready: Sequence[Replica], current: int, now: int) -> int:
        return current

    def victim(self, ready: Sequence[Replica]) -> Replica:
        return ready[-1]


class Tie(Fixed):
    needs_sidecars = True

    def __init__(self, policy: Autoscaling, initial: int) -> None:
        self._policy, self._scaler = policy, _scaler.Scaler(initial, now=0)
        self._readers = defaultdict[Replica, PressureReader](PressureReader)
        self._pressures: dict[Replica, PodPressure] = {}

    def replicas(self, ready: Sequence[Replica], current: int, now: int) -> int:
        self._pressures = {pod: self._read(pod, now) for pod in ready}
        pods, pickers = [*self._pressures.values()], []
        if self.picker:
            report = self.picker.pressure(now) | {"idle_seconds": 0, "uptime_seconds": now}
            pickers.append(read_router_pressure(json.dumps(report).encode()))
        return self._scaler.decide(self._policy, pods, current, now, pickers).replicas

    def victim(self, ready: Sequence[Replica]) -> Replica:
        return min(ready, key=lambda pod: self._pressures[pod].seconds_to_lose)

    def _read(self, pod: Replica, now: float) -> PodPressure:
        assert pod.sidecar is not None
        report = PodPressureReport.model_validate(pod.sidecar.pressure(pod.engine, now))
        return self._readers[pod].pressure(report)


class Hpa(Fixed):
    """An HPA with the default behaviour, on waiting requests per pod, with no metric lag."""

    _PERIOD, _DOWN_WINDOW, _TOLERANCE = 15, 300, 0.1

    def __init__(self, bounds: Autoscaling, initial: int, target: float) -> None:
        self._bounds, self._target = bounds, target
        self._recommended = deque([initial], maxlen=self._DOWN_WINDOW // self._PERIOD + 1)

    def replicas(self, ready: Sequence[Replica], current: int, now: int) -> int:
        if now % self._PERIOD:
            return current
        latest = self._recommend(sum(len(pod.engine.waiting) for pod in ready), len(ready), current)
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


class InFlight(Fixed):
    """Knative's autoscaler, on running plus waiting requests per pod, with no metric lag.

    It follows a 60-second average. When a 6-second one calls for twice the ready pods it panics:
    it follows that one upwards, and removes nothing until a minute has passed without cause. It is
    given TIE's own delay before scaling down, where Knative's default is none.
    """

    _STABLE_SECONDS, _PANIC_SECONDS, _PANIC_RATIO, _MAX_DOWN_RATIO = 60, 6, 2, 2

    def __init__(self, bounds: Autoscaling, initial: int, target: float) -> None:
        self._bounds, self._target = bounds, target
        self._in_flight: deque[int] = deque(maxlen=self._STABLE_SECONDS)
        self._recommended = deque([initial], maxlen=bounds.scale_down_seconds + 1)
        self._panic_ends = -1

    def replicas(self, ready: Sequence[Replica], current: int, now: int) -> int:
        held = int(self.picker.pressure(now)["waiting_requests"] or 0) if self.picker else 0
        self._in_flight.appendleft(held + sum(pod.engine.unfinished for pod in ready))
        wanted = math.ceil(fmean(self._in_flight) / self._target)
        urgent = math.ceil(fmean(islice(self._in_flight, self._PANIC_SECONDS)) / self._target)
        if urgent >= self._PANIC_RATIO * len(ready):
            self._panic_ends = now + self._STABLE_SECONDS
        if now <= self._panic_ends:
            wanted = max(wanted, urgent, current)
        self._recommended.append(max(wanted, len(ready) // self._MAX_DOWN_RATIO))
        low, high = self._bounds.min_replicas, self._bounds.max_replicas
        return max(low, min(max(self._recommended), high))
