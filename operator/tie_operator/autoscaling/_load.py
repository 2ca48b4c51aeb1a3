"""What a replica of one model can do, and so how many replicas' worth of work its pods report."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from tie_operator.autoscaling._headroom import Results
from tie_operator.autoscaling._pressure import PodPressure, RouterPressure, Unit

#: Less work than this is none.
_NO_WORK = {"seconds": 1e-3, "tokens": 1.0}


@dataclass
class ModelLoad:
    """Rates are in replicas kept fully busy."""

    arriving: float = 0.0
    rejected: float = 0.0
    #: `arriving`, if a replica could do no more than one has been seen to do.
    arriving_at_worst: float = 0.0
    #: The seconds of work that wait in each pod.
    queues: list[float] = field(default_factory=list)
    #: The seconds of one replica's work that wait in the router, for whichever pod has room.
    shared: float = 0.0
    has_work: bool = False
    #: Pods with work whose rate is unknown. They are in none of the figures.
    unrated: int = 0
    #: None unless the pods have an objective.
    results: Results | None = None
    #: The KV caches that conversations need.
    caches: float = 0.0

    @property
    def offered(self) -> float:
        return self.arriving + self.rejected

    @property
    def queue_seconds(self) -> float:
        """In the mean pod, with its share of the router's."""
        return (sum(self.queues) + self.shared) / max(len(self.queues), 1)

    def are_behind(self, target_seconds: float) -> bool:
        return self.rejected > 0 or self.queue_seconds > target_seconds


@dataclass
class _ReplicaRates:
    measured: float | None = None
    estimated: float | None = None
    shown: float = 0.0

    def learn(self, pods: Sequence[PodPressure]) -> None:
        if rates := [pod.rate for pod in pods if pod.rate and pod.shown is None]:
            self.measured = fmean(rates)
        if rates := [pod.rate for pod in pods if pod.rate]:
            self.estimated = fmean(rates)
        self.shown = max(self.shown, *(pod.shown or 0 for pod in pods))


class LoadEstimator:
    """Pods are alike, so what one has measured holds for all, and outlasts it."""

    def __init__(self) -> None:
        self._rates: defaultdict[Unit, _ReplicaRates] = defaultdict(_ReplicaRates)

    def read(
        self, pods: Sequence[PodPressure], pickers: Sequence[RouterPressure] = ()
    ) -> ModelLoad:
        load = ModelLoad(has_work=any(picker.requests for picker in pickers))
        # There are two units while older sidecars are being replaced.
        for unit in {pod.unit for pod in pods}:
            alike, known = [pod for pod in pods if pod.unit == unit], self._rates[unit]
            known.learn(alike)
            working = sum(max(p.waiting + p.running, p.arriving) >= _NO_WORK[unit] for p in alike)
            load.has_work |= working > 0
            if not (rate := known.measured or known.estimated):
                load.unrated += working
                continue
            arriving = sum(pod.arriving for pod in alike)
            proven = known.measured or min(rate, max(known.shown, _NO_WORK[unit]))
            load.arriving += arriving / rate
            load.arriving_at_worst += arriving / proven
            # Clients that retry at once can multiply their rejections without end.
            load.rejected += sum(min(pod.rejected / rate, 1) for pod in alike)
            load.queues += [pod.waiting / rate for pod in alike]
        self._add_routers(load, pickers)
        load.caches = sum(pod.cache_demand for pod in pods)
        if results := [pod.results for pod in pods if pod.results]:
            load.results = Results(*map(sum, zip(*results, strict=True)))
        return load

    def _add_routers(self, load: ModelLoad, pickers: Sequence[RouterPressure]) -> None:
        arriving = rejected = 0.0
        for picker in pickers:
            known = self._rates[picker.unit]
            if rate := known.measured or known.estimated:
                load.shared += picker.waiting / rate
                arriving += picker.arriving / rate
                rejected += picker.rejected / rate
        # What the pickers release arrives in the pods too. From a backlog that is old work, and
        # to count it would have every new replica call for another.
        load.arriving = arriving if load.shared else max(load.arriving, arriving)
        load.arriving_at_worst = max(load.arriving_at_worst, arriving)
        load.rejected += min(rejected, len(load.queues))
