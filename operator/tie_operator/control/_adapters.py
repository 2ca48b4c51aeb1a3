"""Tells each pod which LoRA adapters to serve, and asks how that went."""

import asyncio
from collections.abc import Callable

import aiohttp
from pydantic import TypeAdapter

from tie_operator.control._pods import annotate, model_pods
from tie_operator.control._poller import Poller, url_of
from tie_operator.kube._api import Api
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import INFERENCE
from tie_operator.rendering._adapters import ANNOTATION, listing
from tie_operator.rendering._containers import ENGINE_PORT
from tie_operator.resource._model import Model
from tie_operator.resource._schema import Json
from tie_operator.status._states import is_draining, is_serving

_PERIOD_SECONDS = 2.0
_REPORT = TypeAdapter(dict[str, str])


async def publish(api: Api, cache: Cache, pods: list[Json], model: Model) -> None:
    wanted = listing(model)
    for pod in pods:
        if _has_lora(pod) and not is_draining(pod):
            await annotate(api, cache, pod, ANNOTATION, wanted)


class AdapterPoller:
    def __init__(
        self, cache: Cache, session: aiohttp.ClientSession, tasks: asyncio.TaskGroup
    ) -> None:
        self._cache = cache
        self._poller = Poller(session, tasks, lambda: _REPORT.validate_json)
        #: By a pod's uid. A report stands while its server is too busy to give another.
        self._reports: dict[str, dict[str, str]] = {}

    def reports(self, pods: list[Json]) -> dict[str, dict[str, str] | None]:
        serving = (pod["metadata"] for pod in pods if is_serving(pod))
        return {pod["name"]: self._reports.get(pod["uid"]) for pod in serving}

    async def run(self, on_change: Callable[[Key], None]) -> None:
        while True:
            keys = [key_of(INFERENCE, body) for body in self._cache.all(INFERENCE)]
            asked = {
                pod["metadata"]["uid"]: (key, url_of(pod, ENGINE_PORT, "/tie/adapters"))
                for key in keys
                for pod in model_pods(self._cache, key)
                if _has_lora(pod) and is_serving(pod)
            }
            await self._poller.refresh([url for _, url in asked.values()], patience=_PERIOD_SECONDS)
            self._reports = {uid: self._reports[uid] for uid in self._reports.keys() & asked.keys()}
            for uid, (key, url) in asked.items():
                report = self._poller.latest(url)
                if report is not None and report != self._reports.get(uid):
                    self._reports[uid] = report
                    on_change(key)
            await asyncio.sleep(_PERIOD_SECONDS)


def _has_lora(pod: Json) -> bool:
    return ANNOTATION in pod["metadata"].get("annotations", {})
