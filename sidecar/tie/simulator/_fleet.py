"""Replicas of the simulated engine behind a router. They load, serve and drain."""

import heapq
import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count

from tie.scheduling.fleet._sent_prefixes import SentPrefixes
from tie.simulator._engine import Engine, StockQueue
from tie.simulator._job import EngineModel, Job
from tie.simulator._picker import Picker
from tie.simulator._predictor import Order
from tie.simulator._routing import Routing
from tie.simulator._sidecar import Sidecar

#: In a closed loop, the ends of answers are noticed this often.
_TICK_SECONDS = 0.05


@dataclass(eq=False)
class Replica:
    engine: Engine
    #: None for stock vLLM.
    sidecar: Sidecar | None
    created: float
    ready: float
    name: str
    prefixes: SentPrefixes


class Fleet:
    """With no `order`, the replicas are stock vLLM."""

    def __init__(
        self, model: EngineModel, order: Order | None, replicas: int, routing: Routing, seed: int
    ) -> None:
        self._model, self._order, self._routing = model, order, routing
        #: Bounded affinity skips a replica that has this many times the mean of requests.
        self.load_limit = 1.25
        self._random, self._turns, self._names = random.Random(seed), count(), count()
        self.picker = Picker(order, model) if routing == "shared-queue" else None
        self.ready = [self._replica(0, 0) for _ in range(replicas)]
        self._loading: list[Replica] = []
        #: When each removed replica was created, and when it had drained.
        self._lives: list[tuple[float, float]] = []

    def __len__(self) -> int:
        return len(self.ready) + len(self._loading)

    def submit(self, jobs: Iterable[Job]) -> None:
        """In order of arrival."""
        for job in jobs:
            if self.picker:
                self.run_until(job.arrived)
                self.picker.add(job)
                self.picker.look(self._engines(), job.arrived)
            else:
                self._route(job).engine.submit(job)

    def play(self, jobs: Sequence[Job], until: float = math.inf) -> None:
        """Serves jobs of which some follow others. Those get their times of arrival here."""
        followers: dict[Job | None, list[tuple[int, Job]]] = {}
        for number, job in enumerate(jobs):
            followers.setdefault(job.follows, []).append((number, job))
        ready = sorted((job.arrived, number, job) for number, job in followers.pop(None, []))
        awaited: list[Job] = []
        now = 0.0
        while (ready or awaited) and now < until:
            now = min(ready[0][0] if ready else until, now + _TICK_SECONDS if awaited else until)
            self.run_until(now := min(now, until))
            for done in [job for job in awaited if job.finished <= now]:
                awaited.remove(done)
                for number, job in followers[done]:
                    heapq.heappush(ready, (max(now, done.finished + job.pause), number, job))
            while ready and ready[0][0] <= now < until:
                arrived, _, job = heapq.heappop(ready)
                job.arrived = arrived
                self.submit([job])
                if job in followers:
                    awaited.append(job)
        self.run_until(until)

    def run_until(self, time: float) -> None:
        if picker := self.picker:
            while len(self) and picker.next_look < time:
                self._advance(picker.next_look)
                picker.look(self._engines(), picker.next_look)
        self._advance(time)
        if picker and time < math.inf:
            picker.look(self._engines(), time)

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

    def _advance(self, time: float) -> None:
        while self._loading and self._loading[0].ready <= time:
            self.ready.append(self._loading.pop(0))
        for replica in self.ready:
            replica.engine.run_until(time)

    def _engines(self) -> dict[str, Engine]:
        return {replica.name: replica.engine for replica in self.ready}

    def _replica(self, created: float, ready: float) -> Replica:
        sidecar = Sidecar(self._order, self._model) if self._order else None
        engine = Engine(self._model, StockQueue() if sidecar is None else sidecar)
        prefixes = SentPrefixes(self._model.block_tokens)
        return Replica(engine, sidecar, created, ready, str(next(self._names)), prefixes)

    def _route(self, job: Job) -> Replica:
        if self._routing == "round-robin":
            return self.ready[next(self._turns) % len(self.ready)]
        choices = self.ready
        if self._routing != "random" and len(choices) > 1:
            self.run_until(job.arrived)
            # A system prompt would otherwise draw every request to the replica that saw it first.
            all_in_use = all(one.engine.steps or one.engine.unfinished for one in choices)
            if self._routing == "bounded-affinity":
                mean = (1 + sum(one.engine.unfinished for one in choices)) / len(choices)
                choices = [one for one in choices if one.engine.unfinished < self.load_limit * mean]
            if self._routing.endswith("affinity") and all_in_use:
                choices = _least(choices, lambda one: -one.prefixes.cached_tokens(job.blocks))
            choices = _least(choices, lambda replica: replica.engine.unfinished)
        chosen = choices[int(self._random.random() * len(choices))]
        if self._routing.endswith("affinity"):
            chosen.prefixes.add(job.blocks, self._model.limits.kv_tokens)
        return chosen


def _least(replicas: list[Replica], measure: Callable[[Replica], int]) -> list[Replica]:
    values = list(map(measure, replicas))
    least = min(values)
    return [one for one, value in zip(replicas, values, strict=True) if value == least]
