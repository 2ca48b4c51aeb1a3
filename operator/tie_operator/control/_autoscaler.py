"""The scaling loop: poll the pods, decide, and hand each decision to the reconciler."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from tie_operator.autoscaling._allocator import Allocation, Allocator
from tie_operator.control import _snapshot
from tie_operator.control._pressure_poller import PressurePoller
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import INFERENCE
from tie_operator.resource._schema import Json
from tie_operator.resource._status import AutoscalingStatus
from tie_operator.status._states import is_serving

_PERIOD_SECONDS = 1.0
# Figures move with every poll. They are written with a new decision, or else this often.
_REFRESH_SECONDS = 15.0
_UNATTAINABLE = "ObjectiveUnattainable"


class _Published(NamedTuple):
    status: AutoscalingStatus
    generation: int
    at: float

    @property
    def essentials(self) -> tuple[int, int, int, str | None]:
        """Not the reason, which can change with every poll while the counts stand."""
        status = self.status
        trouble = status.reason if status.reason in ("PressureUnknown", _UNATTAINABLE) else None
        return self.generation, status.wanted_replicas, status.granted_replicas, trouble


class GpuUse(NamedTuple):
    budget: int
    used: int


class Autoscaler:
    def __init__(self, cache: Cache, poller: PressurePoller, gpu_budget: Mapping[str, int]) -> None:
        self._cache, self._poller, self._gpu_budget = cache, poller, gpu_budget
        self._allocator = Allocator()
        self._published: dict[str, _Published] = {}
        self.gpus: dict[str, GpuUse] = {}

    async def run(self, on_decision: Callable[[Key], None]) -> None:
        while True:
            await self._poller.refresh()
            for key in self._decide(time.monotonic()):
                on_decision(key)
            await asyncio.sleep(_PERIOD_SECONDS)

    def decision(self, body: Json) -> AutoscalingStatus | None:
        """None until a decision has been made on this generation of the spec."""
        published = self._published.get(body["metadata"]["uid"])
        if published and published.generation == body["metadata"]["generation"]:
            return published.status
        return None

    def emptiest_first(self, pods: list[Json]) -> list[Json]:
        def work(pod: Json) -> float:
            pressure = self._poller.pressure(pod)
            return pressure.seconds_to_lose if pressure else math.inf

        return sorted(filter(is_serving, pods), key=work)

    def _decide(self, now: float) -> list[Key]:
        """Return the keys of the resources that have news."""
        models = _snapshot.models(self._cache, self._poller)
        resources = {model.gpu_resource for model in models.values()}
        budgets = _snapshot.budgets(self._cache, self._gpu_budget, resources)
        allocations = self._allocator.step(models, budgets, now)
        self.gpus = {
            resource: GpuUse(budget, self._allocator.gpus_in_use(models, resource))
            for resource, budget in budgets.items()
        }
        earlier, self._published, news = self._published, {}, []
        for body in self._cache.all(INFERENCE):
            uid = body["metadata"]["uid"]
            if uid not in allocations:
                continue
            latest = _Published(_status(allocations[uid]), body["metadata"]["generation"], now)
            if uid in earlier and not _is_news(earlier[uid], latest):
                latest = earlier[uid]
            else:
                news.append(key_of(INFERENCE, body))
            self._published[uid] = latest
        return news


def _status(allocation: Allocation) -> AutoscalingStatus:
    wanted, granted = allocation
    queue = granted.queue_seconds
    return AutoscalingStatus.model_validate(
        {
            "queueSeconds": None if queue is None else round(queue, 1),
            "wantedReplicas": wanted.replicas,
            "grantedReplicas": granted.replicas,
            "reason": _UNATTAINABLE if granted.unattainable else granted.reason,
            "message": " ".join(filter(None, [granted.unattainable, granted.message])),
        }
    )


def _is_news(earlier: _Published, latest: _Published) -> bool:
    overdue = latest.at - earlier.at >= _REFRESH_SECONDS
    return earlier.essentials != latest.essentials or (overdue and earlier.status != latest.status)
