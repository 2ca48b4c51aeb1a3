"""Tells a ReplicaSet which pods to remove. It takes unready ones first, then the cheapest."""

from tie_operator.control._pods import annotate
from tie_operator.kube._api import Api
from tie_operator.kube._cache import Cache
from tie_operator.resource._schema import Json

_ANNOTATION = "controller.kubernetes.io/pod-deletion-cost"


async def mark(api: Api, cache: Cache, cheapest_first: list[Json]) -> None:
    for cost, pod in enumerate(cheapest_first, start=1):
        await annotate(api, cache, pod, _ANNOTATION, str(cost))
