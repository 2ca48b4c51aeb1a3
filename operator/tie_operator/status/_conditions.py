"""The status of a TIEInference, worked out from its objects."""

from dataclasses import dataclass, field

from tie_operator.resource._inference import LABEL, short_name
from tie_operator.resource._schema import Json
from tie_operator.resource._status import AutoscalingStatus, Status
from tie_operator.status._adapters import FAILED, LOADED
from tie_operator.status._failures import Cause, failures
from tie_operator.status._states import condition, is_rolling

_MAX_MESSAGE = 1000  # An Event's note may have 1,024 bytes.
_HEALTHY = Cause("Healthy", "No pod is failing.")
_CURRENT = Cause("Current", "The pods are as this operator would build them.")
_ATTAINABLE = Cause("Attainable", "Nothing shows that the objectives are out of reach.")
_QUEUEING = {
    True: Cause("RequestsWait", "Requests wait for a slot, and TIE orders them."),
    False: Cause(
        "NoQueue",
        "Under 1% of requests have waited a second, so TIE has nothing to order. If answers slow "
        "down under load, lower engine.maxNumSeqs. If not, fewer replicas may do.",
    ),
}


@dataclass
class ObservedState:
    """What one pass over a TIEInference found."""

    #: All of the model's replicas, counted as in a Deployment.
    deployment: Json | None = None
    #: One for each replica. `workers` are the others.
    pods: list[Json] = field(default_factory=list)
    workers: list[Json] = field(default_factory=list)
    #: The router's Deployment.
    router: Json | None = None
    router_pods: list[Json] = field(default_factory=list)
    #: How many ready pods make it Ready.
    required: int = 1
    endpoint: str | None = None
    up_to_date: bool = True
    autoscaling: AutoscalingStatus | None = None
    #: Whether requests wait. None until that is known.
    queueing: bool | None = None
    adapters: Cause | None = None
    #: Why the spec could not be carried out, if it could not.
    obstacle: Cause | None = None
    #: What was left out of it, though the model can serve.
    warning: Cause | None = None


def status(body: Json, seen: ObservedState, now: str) -> Json:
    metadata, deployment = body["metadata"], seen.deployment or {}
    name = short_name(metadata["name"])
    counts = deployment.get("status", {})
    ready = counts.get("readyReplicas", 0)
    failure = seen.obstacle or next(failures(deployment, seen.pods + seen.workers, now), None)
    router_failure = next(failures(seen.router or {}, seen.router_pods, now), None)
    bad_adapter = seen.adapters if seen.adapters and seen.adapters.reason == FAILED else None
    trouble = failure or router_failure or seen.warning or bad_adapter
    serving = _serving(ready, deployment.get("spec", {}).get("replicas", 0))
    was = condition(body, "Ready")
    settled = (was.get("status"), was.get("observedGeneration")) == ("True", metadata["generation"])
    unready = seen.obstacle or _unready(seen, ready, failure, settled)
    if seen.router and "router" in body["spec"]:
        unready = unready or _router_unready(seen.router, router_failure)
    if _is_asleep(seen):
        serving = Cause("Asleep", "No replica runs. The next request starts one.")
    remedy = f"kubectl -n {metadata['namespace']} rollout restart deployment/{name}"
    if deployment.get("kind") == "LeaderWorkerSet":
        remedy = "change an annotation in spec.podTemplate"
    outdated = Cause(
        "OperatorUpgraded", f"The pods keep their earlier template. To adopt the new one: {remedy}"
    )
    states = {
        "Ready": (unready is None, unready or serving),
        "Available": (ready > 0, serving if ready else unready or serving),
        "Degraded": (trouble is not None, trouble or _HEALTHY),
        "UpToDate": (seen.up_to_date, _CURRENT if seen.up_to_date else outdated),
    }
    if seen.queueing is not None:
        states["Queueing"] = (seen.queueing, _QUEUEING[seen.queueing])
    if seen.adapters:
        states["AdaptersLoaded"] = (seen.adapters.reason == LOADED, seen.adapters)
    if seen.autoscaling and body["spec"].get("objectives"):
        decision = Cause(seen.autoscaling.reason, seen.autoscaling.message)
        attainable = decision.reason != "ObjectiveUnattainable"
        states["ObjectivesAttainable"] = (attainable, _ATTAINABLE if attainable else decision)
    since = {
        (earlier["type"], earlier["status"]): earlier["lastTransitionTime"]
        for earlier in body.get("status", {}).get("conditions", [])
    }
    conditions = [
        {
            "type": kind,
            "status": str(holds),
            "reason": cause.reason,
            "message": cause.message.encode()[:_MAX_MESSAGE].decode(errors="ignore"),
            "observedGeneration": metadata["generation"],
            "lastTransitionTime": since.get((kind, str(holds)), now),
        }
        for kind, (holds, cause) in states.items()
    ]
    fields = {
        "observedGeneration": metadata["generation"],
        "endpoint": seen.endpoint,
        "replicas": counts.get("replicas", 0),
        "readyReplicas": ready,
        "selector": f"{LABEL}={name}",
        "conditions": conditions,
        "autoscaling": seen.autoscaling,
    }
    return Status.model_validate(fields).as_json()


def _serving(ready: int, wanted: int) -> Cause:
    """More are ready than wanted in a rollout's surge, and until a scale-down is carried out."""
    surplus = f", and {ready - wanted} more to be stopped" if ready > wanted else ""
    return Cause("Serving", f"{min(ready, wanted)} of {wanted} ready{surplus}.")


def _unready(seen: ObservedState, ready: int, failure: Cause | None, settled: bool) -> Cause | None:
    """Ready means that the current spec is being served, and no earlier one."""
    required = max(seen.required, 1)
    starting = Cause("Starting", f"{ready} ready of the {required} needed.")
    deployment = seen.deployment
    if deployment is None:
        return starting
    if _is_asleep(seen):
        return None
    if deployment["spec"]["replicas"] == 0:
        if seen.autoscaling:
            return Cause(seen.autoscaling.reason, seen.autoscaling.message)
        return Cause("ScaledToZero", "spec.replicas is 0.")
    if ready < required:
        return failure or starting
    # Until the Deployment's controller has caught up, its counts describe the previous template.
    # That is no matter if this spec was Ready before, as when the autoscaler adds a replica.
    lagging = deployment["status"].get("observedGeneration") != deployment["metadata"]["generation"]
    if is_rolling(deployment) or (lagging and not settled):
        return failure or Cause("Updating", "Pods of an earlier spec are being replaced.")
    return None


def _is_asleep(seen: ObservedState) -> bool:
    return seen.autoscaling is not None and seen.autoscaling.wanted_replicas == 0


def _router_unready(router: Json, failure: Cause | None) -> Cause | None:
    status = router.get("status", {})
    if not status.get("readyReplicas"):
        return failure or Cause("Starting", "No router pod is ready.")
    if is_rolling(router) or status["observedGeneration"] != router["metadata"]["generation"]:
        return failure or Cause("Updating", "Router pods of an earlier spec are being replaced.")
    return None
