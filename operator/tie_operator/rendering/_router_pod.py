"""The router's pod: stock Envoy, and the picker that it asks where and when to send a request."""

from tie.router.envoy import MAX_HOLD_SECONDS, Replica, arguments, bootstrap, drain_command
from tie_operator.rendering._containers import (
    ENGINE_PORT,
    ENVOY_STATUS_PORT,
    GATEWAY_HEALTH_PORT,
    GATEWAY_PORT,
    LOCKED_DOWN,
    PICKER_PORT,
    SCRATCH,
    SIDECAR_PORT,
    Claims,
    from_secret,
    literal,
    probe,
    words,
)
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._overlay import merge, overlay_of
from tie_operator.rendering._sidecar import may_need_torch, ordering_flags, predictor_variables
from tie_operator.resource._arguments import is_on, value_of
from tie_operator.resource._inference import LABEL, Inference
from tie_operator.resource._router import Router
from tie_operator.resource._schema import Json
from tie_operator.resource._spec import Spec

# Both are on loopback.
_EXT_PROC_PORT, _ADMIN_PORT = 9002, 9901
_KEY = "VLLM_API_KEY"
#: vLLM's flags that the picker needs too, to answer a browser and to know a route as vLLM would.
_SHARED_FLAGS = {
    "allowed-origins": "--allowed-o[rigins]",
    "allowed-methods": "--allowed-met[hods]",
    "allowed-headers": "--allowed-h[eaders]",
    "root-path": "--ro[ot-path]",
}


def grace_seconds(inference: Inference, router: Router) -> int:
    """A request may wait for all of its time, and then be answered by a pod that is draining."""
    return min(router.timeout_seconds, MAX_HOLD_SECONDS) + inference.spec.engine.drain_seconds


def has_pinned_picker(router: Router) -> bool:
    """Whether `podTemplate` names the picker's image, which may be that of an earlier release."""
    return any("image" in each for each in _picker_overlay(router))


def router_template(inference: Inference, router: Router, installation: Installation) -> Json:
    claims, hold = Claims(), min(router.timeout_seconds, MAX_HOLD_SECONDS)
    router = router.model_copy(update={"timeout_seconds": hold})
    grace = grace_seconds(inference, router)
    picker = _picker(inference, router, installation, claims, drain_seconds=grace - 5)
    spread = {
        "maxSkew": 1,
        "topologyKey": "kubernetes.io/hostname",
        "whenUnsatisfiable": "ScheduleAnyway",
        "labelSelector": {"matchLabels": inference.router_selector},
    }
    pod = {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "terminationGracePeriodSeconds": grace,
        # Envoy's image would start as root. This is the user of TIE's.
        "securityContext": {"runAsUser": 65532},
        "containers": [_envoy(inference, router, installation), picker],
        "volumes": [{"name": SCRATCH["name"], "emptyDir": {}}, *claims.volumes()],
        "topologySpreadConstraints": [spread],
    }
    if secrets := (inference.spec.pod_template.spec or {}).get("imagePullSecrets"):
        pod["imagePullSecrets"] = secrets
    template: Json = merge({"metadata": {}, "spec": pod}, router.pod_template.as_json())
    # With no value, the label shows these pods to the operator's watch and to no model's selector.
    ours = inference.labels | {"app.kubernetes.io/name": "tie-router", LABEL: ""}
    theirs = template["metadata"].get("labels", {})
    template["metadata"]["labels"] = theirs | ours | inference.router_selector
    return template


def _picker_overlay(router: Router) -> list[Json]:
    return overlay_of(router.pod_template.spec, "containers", "picker")


def _names_while_asleep(spec: Spec) -> list[str]:
    """A new name replaces the router's pods, so adapters count only where the model can sleep."""
    sleeps = spec.autoscaling and spec.autoscaling.min_replicas == 0
    adapters = spec.model.adapters if sleeps else None
    return [*spec.model.served_names, *(adapter.name for adapter in adapters or ())]


def _envoy(inference: Inference, router: Router, installation: Installation) -> Json:
    config = bootstrap(
        replicas=[Replica(inference.pods_host, ENGINE_PORT, SIDECAR_PORT)],
        host="0.0.0.0",
        port=ENGINE_PORT,
        picker_port=_EXT_PROC_PORT,
        timeout_seconds=router.timeout_seconds,
        admin=_ADMIN_PORT,
        status_port=ENVOY_STATUS_PORT,
    )
    return {
        "name": "envoy",
        "image": installation.envoy_image,
        "command": ["envoy"],
        "args": [literal(word) for word in arguments(config)],
        "ports": [
            {"name": "http", "containerPort": ENGINE_PORT},
            {"name": "envoy-metrics", "containerPort": ENVOY_STATUS_PORT},
        ],
        "resources": {"requests": {"cpu": "250m", "memory": "256Mi"}},
        "startupProbe": probe("/ready", "envoy-metrics", 1, seconds=120),
        "readinessProbe": probe("/ready", "envoy-metrics", 2, seconds=10),
        "livenessProbe": probe("/ready", "envoy-metrics", 10, seconds=120)
        | {"terminationGracePeriodSeconds": 30},
        "lifecycle": {"preStop": {"exec": {"command": drain_command(_ADMIN_PORT)}}},
        "securityContext": LOCKED_DOWN,
    }


def _picker(
    inference: Inference,
    router: Router,
    installation: Installation,
    claims: Claims,
    drain_seconds: int,
) -> Json:
    spec = inference.spec
    mounts: list[Json] = [SCRATCH]
    flags = {
        "keep-alive": True,
        "replica": f"{inference.pods_host}:{ENGINE_PORT}:{SIDECAR_PORT}",
        "port": _EXT_PROC_PORT,
        "http-host": "0.0.0.0",
        "http-port": PICKER_PORT,
        "gateway-port": GATEWAY_PORT if router.inference_pool else None,
        "model-name": _names_while_asleep(spec),
        "max-queued-requests": router.max_queued_requests,
        "timeout-seconds": router.timeout_seconds,
        "tenant-header": router.tenant_header.lower(),
        "drain-seconds": drain_seconds,
        "use-priority": value_of(spec.engine.extra_args, "--scheduling-p[olicy]") == "priority",
        **ordering_flags(spec, claims, mounts),
    }
    own_key = [variable.as_json() for variable in spec.engine.env if variable.name == _KEY]
    key = own_key[-1:] or from_secret(_KEY, spec.model.api_key_secret)
    ports = {"tie-metrics": PICKER_PORT} | ({"grpc": GATEWAY_PORT} if router.inference_pool else {})
    # The first picker that was released would not start with any of these.
    if not has_pinned_picker(router):
        extra = spec.engine.extra_args
        flags |= {flag: value_of(extra, spelling) for flag, spelling in _SHARED_FLAGS.items()}
        flags["allow-credentials"] = is_on(extra, "--allow-c[redentials]")
        if router.inference_pool:
            flags["gateway-health-port"] = ports["grpc-health"] = GATEWAY_HEALTH_PORT
    # No other probe: while the picker restarts in its container, Envoy goes on without it.
    return {
        "name": "picker",
        "image": installation.tie_image(with_torch=may_need_torch(spec, _picker_overlay(router))),
        "command": ["tie", "picker"],
        "args": words(flags),
        "env": [*predictor_variables(inference), *key],
        "ports": [{"name": name, "containerPort": port} for name, port in ports.items()],
        "resources": spec.sidecar.resources.as_json(),
        "volumeMounts": mounts,
        "startupProbe": probe("/healthz", "tie-metrics", 1, seconds=300),
        "securityContext": LOCKED_DOWN,
    }
