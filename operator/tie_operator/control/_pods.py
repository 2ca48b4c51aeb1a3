"""The two sorts of pod that a TIEInference has."""

from tie_operator.kube._cache import Cache, Key
from tie_operator.kube._kinds import POD
from tie_operator.resource._inference import LABEL
from tie_operator.resource._schema import Json


def is_router(pod: Json) -> bool:
    return not pod["metadata"].get("labels", {}).get(LABEL)


def model_pods(cache: Cache, key: Key) -> list[Json]:
    return [pod for pod in cache.of(POD, key) if not is_router(pod)]


def router_pods(cache: Cache, key: Key) -> list[Json]:
    return [pod for pod in cache.of(POD, key) if is_router(pod)]
