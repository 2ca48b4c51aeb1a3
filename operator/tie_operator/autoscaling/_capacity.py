"""What a replica of one model can do, and so how many replicas' worth of work its pods report."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from tie_operator.autoscaling._pressure import Pressure, Unit

#: Less work than this is none.
_TRACE = {"seconds": 1e-3, "tokens": 1.0}


@dataclass
class Reading:
    """Rates are in replicas kept fully busy."""

    arriving: float = 0.0
    rejected: float = 0.0
    #: `arriving`, if a replica could do no more than one has been seen to do.
    arriving_at_worst: float = 0.0
    #: The seconds of work that wait in each pod.
    queues: list[float] = field(default_factory=list)
    has_work: bool = False
    #: Pods with work whose rate is unknown. They are in none of the figures.
    unrated: int = 0

    @property
    def offered(self) -> float:
        return self.arriving + self.rejected

    def are_behind(self, target_seconds: float) -> bool:
        return self.rejected > 0 or sum(self.queues) > target_seconds * len(self.queues)


@dataclass
class _Memory:
    measured: float | None = None
    estimated: float | None = None
    shown: float = 0.0

    def learn(self, pods: Sequence[Pressure]) -> None:
        if rates := [pod.rate for pod in pods if pod.rate and pod.shown is None]:
            self.measured = fmean(rates)
        if rates := [pod.rate for pod in pods if pod.rate]:
            self.estimated = fmean(rates)
        self.shown = max(self.shown, *(pod.shown or 0 for pod in pods))


class Capacity:
    """Pods are alike, so what one has measured holds for all, and outlasts it."""

    def __init__(self) -> None:
        self._memories: defaultdict[Unit, _Memory] = defaultdict(_Memory)

    def read(self, pods: Sequence[Pressure]) -> Reading:
        reading = Reading()
        # There are two units while older sidecars are being replaced.
        for unit in {pod.unit for pod in pods}:
            alike, memory = [pod for pod in pods if pod.unit == unit], self._memories[unit]
            memory.learn(alike)
            working = sum(max(p.waiting + p.running, p.arriving) >= _TRACE[unit] for p in alike)
            reading.has_work |= working > 0
            if not (rate := memory.measured or memory.estimated):
                reading.unrated += working
                continue
            arriving = sum(pod.arriving for pod in alike)
            proven = memory.measured or min(rate, max(memory.shown, _TRACE[unit]))
            reading.arriving += arriving / rate
            reading.arriving_at_worst += arriving / proven
            # Clients that retry at once can multiply their rejections without end.
            reading.rejected += sum(min(pod.rejected / rate, 1) for pod in alike)
            reading.queues += [pod.waiting / rate for pod in alike]
        return reading
