"""Tells a ReplicaSet which pods to remove. It takes unready ones first, then the cheapest."""

import logging

from tie_operator.kube._api import Api, ApiError
from tie_operator.kube._cache import Cache
from tie_operator.kube._kinds import POD
from tie_operator.resource._schema import Json

_log = logging.getLogger(__name__)

_ANNOTATION = "controller.kubernetes.io/pod-deletion-cost"


async def mark(api: Api, cache: Cache, cheapest_first: list[Json]) -> None:
    for cost, pod in enumerate(cheapest_first, start=1):
        if pod["metadata"].get("annotations", {}).get(_ANNOTATION) == str(cost):
            continue
        try:
            cache.put(POD, await api.annotate(POD, pod, {_ANNOTATION: str(cost)}))
        except ApiError as error:
            if error.is_transient:
                raise
            # Only a hint. The pod may be gone, or a policy may forbid changing it.
            _log.warning("Cannot mark pod %s: %s", pod["metadata"]["name"], error)
