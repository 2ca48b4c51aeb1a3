"""The objects that a TIEInference becomes."""

from collections.abc import Iterator

from tie_operator.rendering import _kinds
from tie_operator.rendering._containers import ENGINE_PORT, SIDECAR_PORT
from tie_operator.rendering._groups import SET_LABEL, leader_worker_set
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._kinds import Pods
from tie_operator.rendering._revision import ANNOTATION, Revision
from tie_operator.rendering._router import router_objects
from tie_operator.resource._inference import Inference, groups_name, part_name
from tie_operator.resource._schema import Json

_IMAGE_PULL_SECONDS = 600


def objects(
    inference: Inference,
    installation: Installation,
    revision: Revision,
    *,
    replicas: int,
    room_to_surge: bool = True,
    through_router: bool | None = None,
    has_router_pods: bool = False,
    has_workers: bool = False,
) -> list[Json]:
    """In the order to write them: no pod should start before its NetworkPolicy.

    The last three arguments are for the time in which a router or a group comes or goes.
    """
    spec, pods = inference.spec, Pods(inference, inference.short_name, inference.selector)
    routed = spec.router is not None
    monitor, workers = spec.pod_monitor, has_workers or spec.engine.nodes > 1
    # One budget for leaders and workers, so that evictions take one group at a time.
    evictable = {SET_LABEL: groups_name(pods.name)} if spec.engine.nodes > 1 else pods.selector
    return [
        *_network_policy(pods, installation, routers=routed or has_router_pods, workers=workers),
        _workload(pods, revision, replicas, room_to_surge),
        _service(pods, routed if through_router is None else through_router),
        _pods_service(pods._replace(name=inference.pods_name)),
        _kinds.disruption_budget(pods._replace(selector=evictable)),
        *([_kinds.pod_monitor(pods, monitor, ("http", "tie-metrics"))] if monitor else []),
        *(router_objects(inference, spec.router, installation) if spec.router else []),
    ]


def _workload(pods: Pods, revision: Revision, replicas: int, room: bool) -> Json:
    strategy = pods.inference.spec.update_strategy
    surge = strategy == "Surge" or (strategy == "Auto" and room)
    if revision.worker is None:
        return _deployment(pods, revision, replicas, surge)
    groups = pods._replace(name=groups_name(pods.name))
    return leader_worker_set(groups, revision, replicas, surge=surge)


def _deployment(pods: Pods, revision: Revision, replicas: int, surge: bool) -> Json:
    deadline = pods.inference.spec.engine.startup_seconds + _IMAGE_PULL_SECONDS
    spec = _kinds.deployment_spec(pods, revision.template, replicas, surge=surge)
    spec["progressDeadlineSeconds"] = deadline
    return pods.manifest("apps/v1", "Deployment", spec, annotations={ANNOTATION: revision.record()})


def _service(pods: Pods, through_router: bool) -> Json:
    service = pods.inference.spec.service
    spec = {
        "type": service.type,
        "selector": pods.inference.router_selector if through_router else pods.selector,
        "ports": [
            {
                "name": "http",
                "port": service.port,
                "protocol": "TCP",
                "targetPort": "http",
                "appProtocol": "http",
            }
        ],
    }
    return pods.manifest(
        "v1", "Service", spec, labels=service.labels, annotations=service.annotations
    )


def _pods_service(pods: Pods) -> Json:
    """A name that resolves to every pod. Those who use it judge a pod's health themselves."""
    ports = {"http": ENGINE_PORT, "tie-metrics": SIDECAR_PORT}
    spec = {
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
        "selector": pods.selector,
        "ports": [{"name": name, "port": port, "protocol": "TCP"} for name, port in ports.items()],
    }
    return pods.manifest("v1", "Service", spec)


def _network_policy(
    pods: Pods, installation: Installation, *, routers: bool, workers: bool
) -> Iterator[Json]:
    if policy := pods.inference.spec.network_policy:
        siblings = {"podSelector": {"matchLabels": pods.selector}}
        router = {"podSelector": {"matchLabels": pods.inference.router_selector}}
        both = [*policy.scrapers, *([router] if routers else [])]
        operator = _kinds.operator_peer(installation)
        has_adapters = pods.inference.spec.model.adapters is not None
        peers: dict[int | None, list[Json]] = {
            ENGINE_PORT: [*_kinds.client_peers(policy), *both, *[operator] * has_adapters],
            SIDECAR_PORT: [operator, siblings, *both],
        }
        if workers:  # vLLM's ranks talk on ports that they choose as they start.
            theirs = pods.inference.worker_selector
            peers[None] = [{"podSelector": {"matchLabels": theirs}}]
            others = pods._replace(name=part_name(pods.name, "workers"), selector=theirs)
            yield _kinds.network_policy(others, {None: [siblings, *peers[None]]})
        yield _kinds.network_policy(pods, peers)
