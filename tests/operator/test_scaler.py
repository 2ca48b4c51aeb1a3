import pytest

from tie_operator.autoscaling._demand import UTILISATION, Pressure
from tie_operator.autoscaling._scaler import Scaler
from tie_operator.resource._spec import Autoscaling

RATE = 1000
POLICY = Autoscaling(maxReplicas=20, scaleDownSeconds=100)


def pod(needs=0.0, queue_seconds=0, rate=RATE):
    """`needs` is its arriving work, in replicas."""
    return Pressure(queue_seconds * RATE, 0, needs * UTILISATION * RATE, rate)


def settle(pods, current, policy=POLICY):
    """The decision once the window that opened at the start has passed."""
    return Scaler(current, now=-1000).decide(policy, pods, current, now=0)


@pytest.mark.parametrize(
    ("pods", "current", "replicas", "reason"),
    [
        ([pod(3.5)], 1, 4, "FollowingLoad"),
        ([pod(3.5, queue_seconds=125)], 1, 5, "FollowingLoad"),
        ([pod(3.5)], 4, 4, "FollowingLoad"),
        ([pod(1.05)] * 4, 4, 4, "WithinTolerance"),
        ([pod(0.2)] * 4, 4, 1, "FollowingLoad"),
        ([pod()] * 4, 4, 1, "AtMinimum"),
        ([pod(100)], 1, 20, "AtMaximum"),
        ([pod(0, queue_seconds=10_000)], 1, 1, "ClearingBacklog"),
        ([pod(0, queue_seconds=10_000)] * 2, 6, 2, "ClearingBacklog"),
        ([pod(), None, None], 3, 3, "PressureUnknown"),
        ([pod(4.5), None], 2, 5, "FollowingLoad"),
        ([], 3, 3, "PressureUnknown"),
        ([pod(5, rate=None)], 2, 2, "PressureUnknown"),
    ],
    ids=[
        "arrivals",
        "arrivals and a backlog",
        "loading pods count",
        "tolerance",
        "less load",
        "idle",
        "maximum",
        "a backlog alone buys nothing",
        "a backlog keeps its own pods but no loading ones",
        "silence is not idleness",
        "silence does not block growth",
        "nothing is ready",
        "no rate yet",
    ],
)
def test_decisions(pods, current, replicas, reason):
    decision = settle(pods, current)
    assert (decision.replicas, decision.reason) == (replicas, reason)


def test_the_message_gives_the_arithmetic():
    decision = settle([pod(2, queue_seconds=65)], 1)
    assert decision.queue_seconds == 65
    assert decision.message == (
        "1500 tokens/s arrive and a replica serves 1000: "
        "2.0 replicas for those, and 0.5 for 65.0 s of queue."
    )


def test_a_surge_acts_at_once_if_it_queues_and_otherwise_is_averaged():
    for queue_seconds, replicas in ((6, 8), (0, 1)):
        scaler = Scaler(1, now=0)
        scaler.decide(POLICY, [pod(0.5)], 1, now=0)
        assert scaler.decide(POLICY, [pod(7.5, queue_seconds)], 1, now=1).replicas == replicas


def test_down_waits_for_the_window_also_after_a_restart():
    scaler = Scaler(5, now=0)
    counts = [scaler.decide(POLICY, [pod()] * 5, 5, now).replicas for now in range(103)]
    assert counts == [5] * 101 + [1] * 2


def test_the_window_holds_replicas_but_never_adds_any():
    scaler = Scaler(2, now=0)
    assert scaler.decide(POLICY, [pod(4.9, 6)] * 2, 2, now=0).replicas == 10
    assert scaler.decide(POLICY, [pod(0, 6)] * 2, 2, now=1).replicas == 2
