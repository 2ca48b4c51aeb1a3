"""The pods of a TIEInference."""

from tie_operator.kube._cache import Cache, Key
from tie_operator.kube._kinds import POD
from tie_operator.resource._schema import Json


def model_pods(cache: Cache, key: Key) -> list[Json]:
    return cache.of(POD, key)
