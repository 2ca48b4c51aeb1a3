"""Builders for the kinds that both a model's pods and its router's have."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tie_operator.rendering._installation import Installation
from tie_operator.resource._inference import Inference
from tie_operator.resource._schema import Json
from tie_operator.resource._spec import NetworkPolicy, PodMonitor

_OPERATOR_PODS = {"app.kubernetes.io/name": "tie-operator"}


class Pods(NamedTuple):
    """A set of pods, and the name of the objects that belong to them."""

    inference: Inference
    name: str
    selector: dict[str, str]

    def manifest(
        self,
        api_version: str,
        kind: str,
        spec: Json,
        *,
        labels: dict[str, str] | None = None,
        annotations: dict[str, str] | None = None,
    ) -> Json:
        metadata = {
            "name": self.name,
            "namespace": self.inference.namespace,
            "labels": (labels or {}) | self.inference.labels,
        }
        if annotations:
            metadata["annotations"] = annotations
        return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}


def deployment_spec(pods: Pods, template: Json, replicas: int, *, surge: bool) -> Json:
    return {
        "replicas": replicas,
        "selector": {"matchLabels": pods.selector},
        "strategy": {
            "type": "RollingUpdate",
            "rollingUpdate": {"maxSurge": int(surge), "maxUnavailable": int(not surge)},
        },
        "revisionHistoryLimit": 2,
        "template": template,
    }


def disruption_budget(pods: Pods) -> Json:
    # Not minAvailable, which would keep a node with a lone replica from ever being drained.
    spec = {
        "selector": {"matchLabels": pods.selector},
        "maxUnavailable": 1,
        "unhealthyPodEvictionPolicy": "AlwaysAllow",
    }
    return pods.manifest("policy/v1", "PodDisruptionBudget", spec)


def network_policy(pods: Pods, peers_by_port: Mapping[int | None, Sequence[Json]]) -> Json:
    """The port None stands for all."""
    spec = {
        "podSelector": {"matchLabels": pods.selector},
        "policyTypes": ["Ingress"],
        "ingress": [
            ({"ports": [{"port": port, "protocol": "TCP"}]} if port else {}) | {"from": list(peers)}
            for port, peers in peers_by_port.items()
            if peers  # A rule with none would admit everyone.
        ],
    }
    return pods.manifest("networking.k8s.io/v1", "NetworkPolicy", spec)


def client_peers(policy: NetworkPolicy) -> list[Json]:
    return policy.clients or [{"podSelector": {}}]


def operator_peer(installation: Installation) -> Json:
    namespace = {"kubernetes.io/metadata.name": installation.namespace}
    return {
        "namespaceSelector": {"matchLabels": namespace},
        "podSelector": {"matchLabels": _OPERATOR_PODS},
    }


def pod_monitor(pods: Pods, monitor: PodMonitor, ports: Sequence[str]) -> Json:
    [label] = pods.selector
    discovered = "__meta_kubernetes_pod_label_" + label.replace(".", "_").replace("/", "_")
    relabel = {"action": "replace", "sourceLabels": [discovered], "targetLabel": "inference"}
    spec = {
        "selector": {"matchLabels": pods.selector},
        "podMetricsEndpoints": [
            {"port": port, "interval": monitor.interval, "relabelings": [relabel]} for port in ports
        ],
    }
    return pods.manifest("monitoring.coreos.com/v1", "PodMonitor", spec, labels=monitor.labels)
