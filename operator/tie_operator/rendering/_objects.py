"""One builder for each kind that a TIEInference becomes."""

from tie_operator.rendering._containers import ENGINE_PORT, SIDECAR_PORT
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._revision import ANNOTATION, Revision
from tie_operator.resource._inference import LABEL, Inference
from tie_operator.resource._schema import Json
from tie_operator.resource._spec import NetworkPolicy, PodMonitor

_IMAGE_PULL_SECONDS = 600
_OPERATOR_PODS = {"app.kubernetes.io/name": "tie-operator"}


def objects(
    inference: Inference,
    installation: Installation,
    revision: Revision,
    *,
    replicas: int,
    room_to_surge: bool = True,
) -> list[Json]:
    """In the order to write them: no pod should start before its NetworkPolicy."""
    policy, monitor = inference.spec.network_policy, inference.spec.pod_monitor
    return [
        *([_network_policy(inference, policy, installation)] if policy else []),
        _deployment(inference, revision, replicas, room_to_surge),
        _service(inference),
        _pods_service(inference),
        _disruption_budget(inference),
        *([_pod_monitor(inference, monitor)] if monitor else []),
    ]


def _deployment(inference: Inference, revision: Revision, replicas: int, room: bool) -> Json:
    strategy = inference.spec.update_strategy
    surge = strategy == "Surge" or (strategy == "Auto" and room)
    spec = {
        "replicas": replicas,
        "selector": {"matchLabels": inference.selector},
        "strategy": {
            "type": "RollingUpdate",
            "rollingUpdate": {"maxSurge": int(surge), "maxUnavailable": int(not surge)},
        },
        "progressDeadlineSeconds": inference.spec.engine.startup_seconds + _IMAGE_PULL_SECONDS,
        "revisionHistoryLimit": 2,
        "template": revision.template,
    }
    annotations = {ANNOTATION: revision.record()}
    return _object(inference, "apps/v1", "Deployment", spec, annotations=annotations)


def _service(inference: Inference) -> Json:
    service = inference.spec.service
    spec = {
        "type": service.type,
        "selector": inference.selector,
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
    return _object(inference, "v1", "Service", spec, annotations=service.annotations)


def _pods_service(inference: Inference) -> Json:
    """A name that resolves to every pod. Those who use it judge a pod's health themselves."""
    ports = {"http": ENGINE_PORT, "tie-metrics": SIDECAR_PORT}
    spec = {
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
        "selector": inference.selector,
        "ports": [{"name": name, "port": port, "protocol": "TCP"} for name, port in ports.items()],
    }
    return _object(inference, "v1", "Service", spec, name=inference.pods_name)


def _disruption_budget(inference: Inference) -> Json:
    # Not minAvailable, which would keep a node with a lone replica from ever being drained.
    spec = {
        "selector": {"matchLabels": inference.selector},
        "maxUnavailable": 1,
        "unhealthyPodEvictionPolicy": "AlwaysAllow",
    }
    return _object(inference, "policy/v1", "PodDisruptionBudget", spec)


def _network_policy(
    inference: Inference, policy: NetworkPolicy, installation: Installation
) -> Json:
    operator = {
        "namespaceSelector": {
            "matchLabels": {"kubernetes.io/metadata.name": installation.namespace}
        },
        "podSelector": {"matchLabels": _OPERATOR_PODS},
    }
    siblings = {"podSelector": {"matchLabels": inference.selector}}
    peers = {
        ENGINE_PORT: [*(policy.clients or [{"podSelector": {}}]), *policy.scrapers],
        SIDECAR_PORT: [
            operator,
            siblings,
            *policy.scrapers,
        ],
    }
    spec = {
        "podSelector": {"matchLabels": inference.selector},
        "policyTypes": ["Ingress"],
        "ingress": [
            {"ports": [{"port": port, "protocol": "TCP"}], "from": allowed}
            for port, allowed in peers.items()
        ],
    }
    return _object(inference, "networking.k8s.io/v1", "NetworkPolicy", spec)


def _pod_monitor(inference: Inference, monitor: PodMonitor) -> Json:
    discovered = "__meta_kubernetes_pod_label_" + LABEL.replace(".", "_").replace("/", "_")
    relabel = {"action": "replace", "sourceLabels": [discovered], "targetLabel": "inference"}
    spec = {
        "selector": {"matchLabels": inference.selector},
        "podMetricsEndpoints": [
            {"port": port, "interval": monitor.interval, "relabelings": [relabel]}
            for port in ("http", "tie-metrics")
        ],
    }
    return _object(inference, "monitoring.coreos.com/v1", "PodMonitor", spec, labels=monitor.labels)


def _object(
    inference: Inference,
    api_version: str,
    kind: str,
    spec: Json,
    *,
    name: str | None = None,
    labels: dict[str, str] | None = None,
    annotations: dict[str, str] | None = None,
) -> Json:
    metadata = {
        "name": name or inference.short_name,
        "namespace": inference.namespace,
        "labels": (labels or {}) | inference.labels,
    }
    if annotations:
        metadata["annotations"] = annotations
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}
