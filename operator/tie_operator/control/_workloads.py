"""What runs a model's replicas: a Deployment, or with several nodes a LeaderWorkerSet.

When `engine.nodes` crosses between the two, both run for a while, behind the same Service, and
replicas move over one at a time.
"""

from typing import NamedTuple

from tie_operator.control._owned import owned
from tie_operator.control._pods import model_pods, worker_pods
from tie_operator.kube._cache import Cache, key_of
from tie_operator.kube._kinds import DEPLOYMENT, GROUPS, INFERENCE
from tie_operator.resource._inference import groups_name
from tie_operator.resource._schema import Json
from tie_operator.status._groups import as_deployment, groups


class Workloads(NamedTuple):
    """Each has a Deployment's counts."""

    current: Json | None
    #: Of the kind that the spec no longer asks for.
    retiring: Json | None

    @property
    def combined(self) -> Json | None:
        """As one Deployment in a rollout, whose old pods are the retiring ones."""
        if not self.retiring:
            return self.current
        old, new = self.retiring, self.current or {}
        status = new.get("status", {}) | {
            name: _count(old, name) + _count(new, name) for name in ("replicas", "readyReplicas")
        }
        # Less the one that is added before another goes.
        replicas = old["spec"]["replicas"] + max(new.get("spec", {}).get("replicas", 0) - 1, 0)
        return (new or old) | {"spec": {"replicas": replicas}, "status": status}

    def step(self, replicas: int, strategy: str, *, room: bool) -> tuple[int, int]:
        """How many the current workload should have now, and how many the retiring one."""
        if not self.retiring:
            return replicas, 0
        ready = _count(self.current or {}, "readyReplicas")
        left = replicas - ready
        # Never the last under Auto: that a pod lacks room does not show that its group would fit.
        if strategy == "Replace" or (strategy == "Auto" and not room and replicas > 1):
            left -= 1
        left = max(0, min(left, self.retiring["spec"]["replicas"]))
        return (min(replicas, ready + 1) if left else replicas), left


def workloads(cache: Cache, body: Json) -> Workloads:
    key = key_of(INFERENCE, body)
    deployment = owned(cache, DEPLOYMENT, body)
    if grouped := owned(cache, GROUPS, body, groups_name(key.short_name)):
        grouped = as_deployment(grouped, groups(model_pods(cache, key), worker_pods(cache, key)))
    if body["spec"].get("engine", {}).get("nodes", 1) > 1:
        return Workloads(grouped, deployment)
    return Workloads(deployment, grouped)


def _count(workload: Json, name: str) -> int:
    return int(workload.get("status", {}).get(name, 0))
