"""The objects of a model's router."""

from collections.abc import Iterator

from tie_operator.rendering import _kinds
from tie_operator.rendering._containers import (
    ENGINE_PORT,
    ENVOY_STATUS_PORT,
    GATEWAY_HEALTH_PORT,
    GATEWAY_PORT,
    PICKER_PORT,
)
from tie_operator.rendering._gateway import gateway_objects
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._kinds import Pods
from tie_operator.rendering._router_pod import router_template
from tie_operator.resource._inference import Inference
from tie_operator.resource._router import Router
from tie_operator.resource._schema import Json


def router_objects(
    inference: Inference, router: Router, installation: Installation
) -> Iterator[Json]:
    pods = Pods(inference, inference.router_name, inference.router_selector)
    if policy := inference.spec.network_policy:
        clients = _kinds.client_peers(policy)
        gateways = clients if router.inference_pool else []
        peers: dict[int | None, list[Json]] = {
            ENGINE_PORT: clients,
            GATEWAY_PORT: gateways,
            GATEWAY_HEALTH_PORT: gateways,
            PICKER_PORT: [_kinds.operator_peer(installation), *policy.scrapers],
            ENVOY_STATUS_PORT: policy.scrapers,
        }
        yield _kinds.network_policy(pods, peers)
    template = router_template(inference, router, installation)
    spec = _kinds.deployment_spec(pods, template, router.replicas, surge=True)
    yield pods.manifest("apps/v1", "Deployment", spec)
    yield _kinds.disruption_budget(pods)
    if monitor := inference.spec.pod_monitor:
        yield _kinds.pod_monitor(pods, monitor, ("tie-metrics", "envoy-metrics"))
    if router.inference_pool:
        yield from gateway_objects(pods, router)
