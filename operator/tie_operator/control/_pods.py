"""The three sorts of pod that a TIEInference has."""

import logging

from tie_operator.kube._api import Api, ApiError
from tie_operator.kube._cache import Cache, Key
from tie_operator.kube._kinds import POD
from tie_operator.resource._inference import LABEL, WORKER_LABEL
from tie_operator.resource._schema import Json

_log = logging.getLogger(__name__)


def is_replica(pod: Json) -> bool:
    """A replica's only pod, or its leader."""
    return bool(pod["metadata"].get("labels", {}).get(LABEL))


def is_router(pod: Json) -> bool:
    return not (is_replica(pod) or WORKER_LABEL in pod["metadata"].get("labels", {}))


def model_pods(cache: Cache, key: Key) -> list[Json]:
    return [pod for pod in cache.of(POD, key) if is_replica(pod)]


def worker_pods(cache: Cache, key: Key) -> list[Json]:
    return [pod for pod in cache.of(POD, key) if not (is_replica(pod) or is_router(pod))]


def router_pods(cache: Cache, key: Key) -> list[Json]:
    return [pod for pod in cache.of(POD, key) if is_router(pod)]


async def annotate(api: Api, cache: Cache, pod: Json, name: str, value: str) -> None:
    if pod["metadata"].get("annotations", {}).get(name) == value:
        return
    try:
        cache.put(POD, await api.annotate(POD, pod, {name: value}))
    except ApiError as error:
        if error.is_transient:
            raise
        # The pod may be gone, or a policy may forbid changing it.
        _log.warning("Cannot mark pod %s: %s", pod["metadata"]["name"], error)
