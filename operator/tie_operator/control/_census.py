"""Reads the cache into the terms of the autoscaling arithmetic."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from kubernetes.utils.quantity import parse_quantity

from tie._errors import TieError
from tie_operator.autoscaling._demand import Pressure
from tie_operator.autoscaling._fleet import Member
from tie_operator.control._owned import owned
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import DEPLOYMENT, INFERENCE, NODE, POD
from tie_operator.manifests._failures import condition, has_ended, is_draining, is_ready
from tie_operator.resource._inference import Inference
from tie_operator.resource._schema import Json

_NOBODY = Member(policy=None, gpu_resource="", gpus_per_replica=0, replicas=0)


def is_serving(pod: Json) -> bool:
    return is_ready(pod) and not is_draining(pod)


def members(cache: Cache, read: Callable[[Json], Pressure | None]) -> dict[str, Member]:
    """By the uid of the TIEInference. Pods that have outlived theirs go by their key."""
    found: dict[str, Member] = {}
    counted: set[Key] = set()
    for body in cache.all(INFERENCE):
        key, deployment = key_of(INFERENCE, body), owned(cache, DEPLOYMENT, body)
        try:
            spec = Inference.parse(body).spec
        except TieError:
            continue
        replicas = spec.replicas
        if spec.autoscaling:
            recorded = body.get("status", {}).get("autoscaling", {}).get("grantedReplicas", 0)
            replicas = deployment["spec"]["replicas"] if deployment else recorded
        member = Member(spec.autoscaling, spec.engine.gpu_resource, spec.engine.gpus, replicas)
        if deployment:
            counted.add(key)
            member = _with_pods(member, cache.of(POD, key), read)
        elif not spec.autoscaling and condition(body, "Degraded").get("status") == "True":
            continue  # It cannot start, however many replicas it asks for.
        found[body["metadata"]["uid"]] = member
    for key in {key_of(POD, pod) for pod in cache.all(POD)} - counted:
        found[str(key)] = _with_pods(_NOBODY, cache.of(POD, key), read)
    return found


def budgets(
    cache: Cache, configured: Mapping[str, int], resources: Iterable[str]
) -> dict[str, int]:
    """The chart's figure, or else all that the nodes have.

    A resource that no node has gets no budget: pending pods are what makes a node pool grow.
    """
    offered = _count(node["status"]["allocatable"] for node in cache.all(NODE))
    return {name: offered[name] for name in resources if offered[name]} | dict(configured)


def _with_pods(member: Member, pods: list[Json], read: Callable[[Json], Pressure | None]) -> Member:
    pods = [pod for pod in pods if not has_ended(pod)]
    return replace(
        member,
        pressures=[read(pod) for pod in pods if is_serving(pod)],
        live_gpus=_gpus(pod for pod in pods if not is_draining(pod)),
        draining_gpus=_gpus(pod for pod in pods if is_draining(pod)),
    )


def _gpus(pods: Iterable[Json]) -> Counter[str]:
    return _count(
        c["resources"].get("limits", {}) for pod in pods for c in pod["spec"]["containers"]
    )


def _count(resource_lists: Iterable[Mapping[str, str]]) -> Counter[str]:
    total: Counter[str] = Counter()
    for amounts in resource_lists:
        for name, amount in amounts.items():
            if "/" in name:  # Extended resources, which come in whole numbers.
                total[name] += int(parse_quantity(amount))
    return total
