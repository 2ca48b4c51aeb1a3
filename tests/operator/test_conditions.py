import pytest

from tests.operator.builders import body
from tie_operator.status._conditions import Observation, status
from tie_operator.status._failures import Cause, room_to_surge
from tie_operator.status._states import condition


def deployment(*, generation=1, **counts):
    counts = {"replicas": 1, "updatedReplicas": 1, "readyReplicas": 1} | counts
    return {
        "metadata": {"generation": generation},
        "spec": {"replicas": 1},
        "status": {"observedGeneration": 1, **counts},
    }


def unschedulable(message):
    scheduled = {"type": "PodScheduled", "reason": "Unschedulable", "message": message}
    return {"metadata": {"name": "p"}, "status": {"conditions": [scheduled]}}


def after(previous, now="then", **seen):
    return previous | {"status": status(previous, Observation(**seen), now)}


def test_a_condition_keeps_its_time_until_it_flips():
    ready = after(body(), deployment=deployment())
    assert after(ready, "later", deployment=deployment()) == ready
    unready = after(ready, "later", deployment=deployment(readyReplicas=0))
    assert condition(unready, "Ready")["lastTransitionTime"] == "later"
    assert condition(unready, "Degraded")["lastTransitionTime"] == "then"


def test_a_new_spec_is_not_ready_on_the_old_pods_counts():
    ready = after(body(), deployment=deployment())
    lagging = deployment(generation=2)
    assert condition(after(ready, deployment=lagging), "Ready")["status"] == "True"
    ready["metadata"]["generation"] = 2
    assert condition(after(ready, deployment=lagging), "Ready")["reason"] == "Updating"


def test_a_long_message_fits_an_event():
    failed = after(body(), obstacle=Cause("ApplyFailed", "é" * 5000))
    assert len(condition(failed, "Degraded")["message"].encode()) <= 1024


@pytest.mark.parametrize(
    ("message", "updated", "room"),
    [
        ("1 Insufficient nvidia.com/gpu.", 1, False),
        ("1 Insufficient nvidia.com/gpu.", 2, True),
        ("1 node(s) didn't match Pod's node affinity/selector.", 1, True),
    ],
)
def test_only_a_rollout_that_lacks_room_gives_up_an_old_pod(message, updated, room):
    rolling = deployment(replicas=2, updatedReplicas=updated)
    assert room_to_surge(rolling, [unschedulable(message)]) is room
