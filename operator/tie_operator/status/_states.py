"""What state a pod or a Deployment is in."""

import re
from datetime import datetime

from tie_operator.resource._schema import Json

_NO_NODE_WOULD_DO = re.compile(
    r"preemption: 0/(\d+) nodes are available: \1 Preemption is not help"
)


def condition(body: Json, kind: str) -> Json:
    conditions = body.get("status", {}).get("conditions") or []
    return next((each for each in conditions if each["type"] == kind), {})


def is_ready(pod: Json) -> bool:
    return condition(pod, "Ready").get("status") == "True"


def is_draining(pod: Json) -> bool:
    return "deletionTimestamp" in pod["metadata"]


def is_serving(pod: Json) -> bool:
    return is_ready(pod) and not is_draining(pod)


def is_gated(pod: Json) -> bool:
    return condition(pod, "PodScheduled").get("reason") == "SchedulingGated"


def has_ended(pod: Json) -> bool:
    return pod.get("status", {}).get("phase") in ("Succeeded", "Failed")


def fits_nowhere(pod: Json) -> bool:
    """Whether the scheduler found that no node would take it, even with every other pod gone."""
    return bool(_NO_NODE_WOULD_DO.search(condition(pod, "PodScheduled").get("message", "")))


def is_rolling(deployment: Json) -> bool:
    status = deployment.get("status", {})
    return bool(status.get("replicas", 0) > status.get("updatedReplicas", 0))


def seconds_between(earlier: str, later: str) -> float:
    return (datetime.fromisoformat(later) - datetime.fromisoformat(earlier)).total_seconds()
