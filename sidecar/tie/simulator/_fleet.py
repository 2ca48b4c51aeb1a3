"""Replicas of the simulated engine behind a router. They load, serve and drain."""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count

from tie.simulator._engine import ArrivalOrder, Engine
from tie.simulator._job import EngineModel, Job
from tie.simulator._routing import Routing
from tie.simulator._sidecar import Order, Sidecar


@dataclass(eq=False)
class Replica:
    engine: Engine
    #: None for stock vLLM.
    sidecar: Sidecar | None
    created: float
    ready: float


class Fleet:
    """With no `order`, the replicas are stock vLLM."""

    def __init__(
        self, model: EngineModel, order: Order | None, replicas: int, routing: Routing, seed: int
    ) -> None:
        self._model, self._order, self._routing = model, order, routing
        self._random, self._turns = random.Random(seed), count()
        self.ready = [self._replica(0, 0) for _ in range(replicas)]
        self._loading: list[Replica] = []
        #: When each removed replica was created, and when it had drained.
        self._lives: list[tuple[float, float]] = []

    def __len__(self) -> int:
        return len(self.ready) + len(self._loading)

    def submit(self, jobs: Iterable[Job]) -> None:
        """In order of arrival."""
        for job in jobs:
            self._route(job.arrived).engine.submit(job)

    def run_until(self, time: float) -> None:
        while self._loading and self._loading[0].ready <= time:
            self.ready.append(self._loading.pop(0))
        for replica in self.ready:
            replica.engine.run_until(time)

    def resize(
        self, replicas: int, now: float, start_seconds: float, victim: Callable[[], Replica]
    ) -> None:
        """As a ReplicaSet does, it removes the replicas that are still loading first."""
        while len(self) < replicas:
            self._loading.append(self._replica(now, now + start_seconds))
        while len(self) > replicas:
            gone = self._loading[-1] if self._loading else victim()
            (self._loading or self.ready).remove(gone)
            gone.engine.run_until(math.inf)
            self._lives.append((gone.created, max(now, gone.engine.now)))

    def replica_seconds(self, end: float) -> float:
        """From each one's creation until it has drained, or until `end`."""
        living = [(replica.created, end) for replica in (*self.ready, *self._loading)]
        return sum(min(stop, end) - start for start, stop in (*self._lives, *living))

    def _replica(self, created: float, ready: float) -> Replica:
        sidecar = Sidecar(self._order, self._model) if self._order else None
        engine = Engine(self._model, ArrivalOrder() if sidecar is None else sidecar)
        return Replica(engine, sidecar, created, ready)

    def _route(self, now: float) -> Replica:
        if self._routing == "round-robin":
            return self.ready[next(self._turns) % len(self.ready)]
        choices = self.ready
        if self._routing == "least-requests" and len(choices) > 1:
            self.run_until(now)
            least = min(replica.engine.unfinished for replica in choices)
            choices = [replica for replica in choices if replica.engine.unfinished == least]
        return choices[int(self._random.random() * len(choices))]
