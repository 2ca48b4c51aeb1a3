"""Pods that load, serve and drain. Each serves in arrival order, whatever scales it."""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tie.bench.autoscale._scenarios import (
    REPLICA_RATE,
    SLOTS,
    TOKENS_PER_SLOT_SECOND,
    Floats,
    Requests,
)
from tie.scheduling._pressure import ARRIVAL_WINDOW_SECONDS
from tie_operator.autoscaling._demand import Pressure


class Pod:
    def __init__(self, created: float, ready: float) -> None:
        self.created, self.ready = created, ready
        self._slots_free_at = [0.0] * SLOTS
        self.waiting = _Expiring()
        self._recent = _Expiring()

    def accept(self, arrival: float, length: float, prediction: float) -> float:
        """Return the request's wait, which in arrival order nothing later can change."""
        start = max(arrival, self._slots_free_at[0])
        heapq.heapreplace(self._slots_free_at, start + length / TOKENS_PER_SLOT_SECOND)
        if start > arrival:
            self.waiting.add(start, prediction)
        self._recent.add(arrival + ARRIVAL_WINDOW_SECONDS, prediction)
        return start - arrival

    def advance(self, now: float) -> None:
        self.waiting.expire(now)
        self._recent.expire(now)

    def pressure(self) -> Pressure:
        arriving = self._recent.tokens / ARRIVAL_WINDOW_SECONDS
        return Pressure(self.waiting.tokens, 0, arriving, REPLICA_RATE)

    def gpu_seconds(self, stopped: float, end: float) -> float:
        """From its creation until it has drained, within the run."""
        return min(max(stopped, *self._slots_free_at), end) - self.created


class _Expiring:
    def __init__(self) -> None:
        self._items: deque[tuple[float, float]] = deque()
        self.tokens = 0.0

    def __len__(self) -> int:
        return len(self._items)

    def add(self, until: float, tokens: float) -> None:
        self._items.append((until, tokens))
        self.tokens += tokens

    def expire(self, now: float) -> None:
        while self._items and self._items[0][0] <= now:
            self.tokens = max(0.0, self.tokens - self._items.popleft()[1])


class Policy(Protocol):
    def replicas(self, ready: Sequence[Pod], current: int, now: int) -> int: ...

    def victim(self, ready: Sequence[Pod]) -> Pod: ...


@dataclass(frozen=True)
class Run:
    gpu_hours: float
    #: For each second.
    replicas: list[int]
    #: For each request.
    waits: Floats

    @property
    def p90_wait(self) -> float:
        return float(np.quantile(self.waits, 0.9))


def simulate(
    requests: Requests, seconds: int, policy: Policy, initial: int, start_seconds: float
) -> Run:
    pods = [Pod(created=0, ready=0) for _ in range(initial)]
    rows = list(zip(*(column.tolist() for column in requests), strict=True))
    ends = np.searchsorted(requests.arrivals, np.arange(1, seconds + 1)).tolist()
    gpu_seconds, replicas = 0.0, []
    waits: list[float] = []
    for now in range(seconds):
        ready = [pod for pod in pods if pod.ready <= now]
        for pod in ready:
            pod.advance(now)
        wanted = policy.replicas(ready, len(pods), now)
        pods += [Pod(now, now + start_seconds) for _ in range(wanted - len(pods))]
        while len(pods) > wanted:
            # A ReplicaSet removes pods that are still loading first.
            gone = (
                pods[-1] if len(pods) > len(ready) else ready.pop(ready.index(policy.victim(ready)))
            )
            pods.remove(gone)
            gpu_seconds += gone.gpu_seconds(now, seconds)
        replicas.append(len(pods))
        for arrival, length, prediction, route in rows[len(waits) : ends[now]]:
            waits.append(ready[math.floor(route * len(ready))].accept(arrival, length, prediction))
    gpu_seconds += sum(pod.gpu_seconds(seconds, seconds) for pod in pods)
    return Run(gpu_seconds / 3600, replicas, np.array(waits))
