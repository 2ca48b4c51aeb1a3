"""Reads from pods and their Deployment why they are not serving."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tie_operator.resource._schema import Json
from tie_operator.status._evictions import latest_eviction
from tie_operator.status._states import (
    condition,
    has_ended,
    is_draining,
    is_gated,
    is_ready,
    seconds_between,
)

#: Kueue gates every pod for a moment, so only a gate that stays means that there is no room.
GATE_SECONDS = 30


class Cause(NamedTuple):
    reason: str
    message: str


_CANNOT_START = {
    "ErrImagePull": "ImagePullFailed",
    "ImagePullBackOff": "ImagePullFailed",
    "ErrImageNeverPull": "ImagePullFailed",
    "InvalidImageName": "ImagePullFailed",
    "CreateContainerConfigError": "ContainerConfigError",
    "CreateContainerError": "ContainerConfigError",
    "RunContainerError": "ContainerConfigError",
}
#: The exit code and the meaning of a restart by `tie.engine._group`. Any other cause says more.
_PEER_LOST_CODE = 75
_PEER_LOST = Cause("GroupRestarted", "restarted because another pod of its replica stopped")
# Sought in the end of a crashed container's log, which is never quoted: it might hold a prompt.
_CRASHES = {
    r"OutOfMemoryError|(out of|KV cache|Free) memory|memory for the cache blocks": Cause(
        "OutOfGPUMemory", "the model does not fit: lower engine.maxModelLen or raise engine.gpus"
    ),
    r"GatedRepoError|gated repo|RepositoryNotFoundError|not a valid model identifier"
    r"|Invalid repository ID|Repo id must": Cause(
        "ModelUnavailable", "the model was not found or is private: check model.name and its token"
    ),
    r"RevisionNotFoundError|not a valid git identifier": Cause(
        "ModelUnavailable", "the hub has no such revision: check model.revision"
    ),
    r"tie: .*--config ": Cause(
        "ContainerConfigError", "its --config file is unreadable, or sets a flag of the operator's"
    ),
}


def failures(deployment: Json, pods: list[Json], now: str) -> Iterator[Cause]:
    refused = condition(deployment, "ReplicaFailure")
    if refused.get("status") == "True":
        # Each attempt has a new pod name, which would make for a new status each time.
        yield Cause("PodsRefused", re.sub(r'^pods "[^"]*" ', "A pod ", refused.get("message", "")))
    causes = [
        Cause(reason, f"Pod {pod['metadata']['name']}: {detail}")
        for pod in sorted(pods, key=lambda pod: pod["metadata"]["name"])
        if not (is_ready(pod) or is_draining(pod) or has_ended(pod))
        for reason, detail in _pod_failures(pod, now)
    ]
    yield from sorted(causes, key=lambda cause: cause.reason == _PEER_LOST.reason)
    if lost := latest_eviction(deployment, pods, now):
        # With no name, for the same reason.
        message = lost.get("message", "")
        reason = "RejectedByNode" if message.startswith("Pod was rejected") else "Evicted"
        yield Cause(reason, f"A pod ended with {lost['reason']}: {message}")
    progress = condition(deployment, "Progressing")
    if progress.get("reason") == "ProgressDeadlineExceeded":
        yield Cause("RolloutStalled", progress.get("message", ""))


def _pod_failures(pod: Json, now: str) -> Iterator[Cause]:
    if is_gated(pod) and seconds_between(pod["metadata"]["creationTimestamp"], now) >= GATE_SECONDS:
        yield Cause("SchedulingGated", "a scheduling gate holds it, as Kueue does without quota")
    scheduled = condition(pod, "PodScheduled")
    if scheduled.get("reason") == "Unschedulable":
        yield Cause("Unschedulable", scheduled.get("message", "").partition(" preemption:")[0])
    status = pod.get("status", {})
    for container in status.get("initContainerStatuses", []) + status.get("containerStatuses", []):
        if not container.get("ready") and (cause := _container_failure(container)):
            yield Cause(cause.reason, f"container {container['name']}: {cause.message}")


def _container_failure(container: Json) -> Cause | None:
    state = container.get("state", {})
    waiting = state.get("waiting", {})
    if reason := _CANNOT_START.get(waiting.get("reason")):
        message = waiting.get("message", waiting["reason"])
        missing_secret = re.match(r"secret .* not found|couldn't find key .* in Secret", message)
        return Cause("SecretMissing" if missing_secret else reason, message)
    # The last exit stays the cause while the container loads again, or the reason would flicker.
    ended = state.get("terminated") or container.get("lastState", {}).get("terminated")
    if not ended or ended["exitCode"] == 0:
        return None
    if ended.get("reason") == "OOMKilled":
        return Cause("OutOfMemory", "killed for want of memory: raise its resources")
    if ended["exitCode"] == _PEER_LOST_CODE:
        return _PEER_LOST
    for pattern, cause in _CRASHES.items():
        if re.search(pattern, ended.get("message", "")):
            return cause
    return Cause("Crashing", f"exited with code {ended['exitCode']}: see kubectl logs --previous")
