"""Reads the cache into the terms of the autoscaling arithmetic."""

import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import reduce

from kubernetes.utils.quantity import parse_quantity

from tie._errors import TieError
from tie_operator.autoscaling._allocator import ModelState
from tie_operator.control._pods import is_replica, is_router
from tie_operator.control._pressure_poller import PressurePoller
from tie_operator.control._workloads import workloads
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import INFERENCE, NODE, POD
from tie_operator.rendering._engine import counts_gpus
from tie_operator.resource._inference import Inference
from tie_operator.resource._schema import Json
from tie_operator.status._states import condition, fits_nowhere, has_ended, is_draining, is_serving

_ORPHANS = ModelState(policy=None, gpu_resource="", gpus_per_replica=0, replicas=0)


def models(cache: Cache, poller: PressurePoller) -> dict[str, ModelState]:
    """By the uid of the TIEInference. Pods that have outlived theirs go by their key."""
    largest_node = reduce(operator.or_, _offers(cache), Counter[str]())
    pods: dict[Key, list[Json]] = defaultdict(list)
    for pod in cache.all(POD):
        if not (is_router(pod) or has_ended(pod) or _is_stuck(pod, largest_node)):
            pods[key_of(POD, pod)].append(pod)

    found: dict[str, ModelState] = {}
    for body in cache.all(INFERENCE):
        try:
            spec = Inference.parse(body).spec
        except TieError:
            continue
        deployment = workloads(cache, body).combined
        own = pods.pop(key_of(INFERENCE, body), []) if deployment else []
        if spec.autoscaling is None:
            # Its pods and not its wish: one that cannot start must keep no GPU from the others.
            replicas = min(spec.replicas, sum(is_replica(p) and not is_draining(p) for p in own))
        elif deployment:
            replicas = deployment["spec"]["replicas"]
        else:
            replicas = body.get("status", {}).get("autoscaling", {}).get("grantedReplicas", 0)
        gpus = spec.engine.gpus * spec.engine.nodes if counts_gpus(spec) else 0
        model = ModelState(spec.autoscaling, spec.engine.gpu_resource, gpus, replicas)
        model = replace(model, pickers=poller.pickers(key_of(INFERENCE, body)))
        found[body["metadata"]["uid"]] = _with_pods(model, own, poller)
    return found | {str(key): _with_pods(_ORPHANS, left, poller) for key, left in pods.items()}


def budgets(
    cache: Cache, configured: Mapping[str, int], resources: Iterable[str]
) -> dict[str, int]:
    """The chart's figure, or else all that the nodes have.

    A resource that no node has gets no budget: pending pods are what makes a node pool grow.
    """
    offered = sum(_offers(cache), Counter[str]())
    # A node offers nothing while its device plug-in restarts, though its pods keep their GPUs.
    placed = (pod for pod in cache.all(POD) if pod["spec"]["nodeName"])
    held = _gpus(pod for pod in placed if not (is_draining(pod) or has_ended(pod)))
    derived = {name: max(offered[name], held[name]) for name in resources if offered[name]}
    return derived | dict(configured)


def _is_stuck(pod: Json, largest_node: Counter[str]) -> bool:
    """Whether it is unschedulable, and would be even if other models gave up GPUs."""
    scheduled = condition(pod, "PodScheduled")
    lacks_gpus = any(
        f"Insufficient {name}" in scheduled.get("message", "")
        and count <= largest_node.get(name, count)
        for name, count in _gpus([pod]).items()
    )
    return scheduled.get("reason") == "Unschedulable" and (fits_nowhere(pod) or not lacks_gpus)


def _with_pods(model: ModelState, pods: list[Json], poller: PressurePoller) -> ModelState:
    return replace(
        model,
        pressures=[poller.pressure(pod) for pod in pods if is_replica(pod) and is_serving(pod)],
        live_gpus=_gpus(pod for pod in pods if not is_draining(pod)),
        draining_gpus=_gpus(pod for pod in pods if is_draining(pod)),
    )


def _offers(cache: Cache) -> list[Counter[str]]:
    return [_count([node["status"]["allocatable"]]) for node in cache.all(NODE)]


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
