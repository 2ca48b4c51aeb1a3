"""Whether a rollout must stop an old pod before the new one can start."""

import re

from tie_operator.resource._schema import Json
from tie_operator.status._failures import failures
from tie_operator.status._groups import index_of
from tie_operator.status._states import fits_nowhere, is_rolling

# What the scheduler, a quota or a gate says of room that the model's own old pods may be holding.
_NO_ROOM = (
    "Insufficient |Too many pods|exceeded quota|anti-affinity rules|topology spread constraints"
    "|free ports|ReadWriteOncePod|no available disk|scheduling gate"
)


def room_to_surge(deployment: Json | None, pods: list[Json], now: str) -> bool:
    """False when a rollout waits for room that only its own old pods can give up.

    Any other failure leaves the old pods serving.
    """
    if deployment is None or not is_rolling(deployment):
        return True
    if groups := deployment["spec"].get("rolloutStrategy", {}).get("rollingUpdateConfiguration"):
        # A LeaderWorkerSet that stops surging deletes its waiting group, and the evidence with it.
        if not groups["maxSurge"]:
            return False
        # The other groups only wait for their own predecessors to go.
        pods = [pod for pod in pods if index_of(pod) >= deployment["spec"]["replicas"]]
    return not any(
        re.search(_NO_ROOM, cause.message)
        for cause in failures(deployment, [pod for pod in pods if not fits_nowhere(pod)], now)
        if cause.reason in ("Unschedulable", "PodsRefused", "SchedulingGated")
    )
