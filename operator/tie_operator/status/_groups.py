"""The state of replicas that have several nodes, read from their pods."""

from typing import NamedTuple

from tie_operator.resource._inference import TEMPLATE_HASH
from tie_operator.resource._schema import Json
from tie_operator.status._states import has_ended, is_draining, is_ready

_INDEX = "leaderworkerset.sigs.k8s.io/group-index"
_SIZE = "leaderworkerset.sigs.k8s.io/size"


class Group(NamedTuple):
    leader: Json
    workers: list[Json]

    @property
    def is_ready(self) -> bool:
        whole = str(1 + len(self.workers)) == _annotation(self.leader, _SIZE)
        return whole and all(map(is_ready, (self.leader, *self.workers)))


def groups(pods: list[Json], workers: list[Json]) -> list[Group]:
    """Without pods that are on their way out, or that an earlier leader has left behind."""

    def follows(worker: Json, leader: Json) -> bool:
        later = worker["metadata"]["creationTimestamp"] >= leader["metadata"]["creationTimestamp"]
        return later and index_of(worker) == index_of(leader)

    live = list(filter(_is_live, workers))
    return [
        Group(leader, [worker for worker in live if follows(worker, leader)])
        for leader in pods
        if _is_live(leader) and index_of(leader) >= 0
    ]


def index_of(pod: Json) -> int:
    """Of its group, or -1 if it has none."""
    index = pod["metadata"].get("labels", {}).get(_INDEX, "")
    return int(index) if index.isdecimal() else -1


def as_deployment(workload: Json, found: list[Group]) -> Json:
    """A LeaderWorkerSet's counts, in a Deployment's terms. Its own status is only polled."""
    template = workload["spec"]["leaderWorkerTemplate"].get("leaderTemplate", {})
    current = _annotation(template, TEMPLATE_HASH)
    status = {
        "observedGeneration": workload["metadata"]["generation"],
        "replicas": len(found),
        "readyReplicas": sum(group.is_ready for group in found),
        "updatedReplicas": sum(_annotation(g.leader, TEMPLATE_HASH) == current for g in found),
    }
    return workload | {"status": status}


def _is_live(pod: Json) -> bool:
    return not (is_draining(pod) or has_ended(pod))


def _annotation(body: Json, name: str) -> str | None:
    value: str | None = body.get("metadata", {}).get("annotations", {}).get(name)
    return value
