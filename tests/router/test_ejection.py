"""Pods that pass their health checks and serve nothing, on real Envoy."""

import math

import pytest

from tests.router.rig import CHAT, send, statuses
from tests.support.waiting import eventually, throughout
from tie.router._constants import MAX_ATTEMPTS, REQUEST_HEADER
from tie.scheduling._objective import WAITED_HEADER

pytestmark = pytest.mark.slow


def flowing(pod, count, **options):
    pods = [pod(slots=8, **options) for _ in range(count)]
    for one in pods:
        one.flow()
    return pods


def burst(front, count=48):
    return set(statuses([front.ask(f"number {n}") for n in range(count)]))


@pytest.mark.parametrize(("failure", "seconds"), [(500, 0), (503, 0.3), ("reset", 0.05)])
def test_a_failing_pod_costs_no_request_and_is_ejected_until_it_works(
    pod, router, failure, seconds
):
    bad, *_ = pods = flowing(pod, 3)
    bad.fails, bad.fails_after = lambda seen: failure, seconds
    front = router(*pods)
    assert burst(front) == {200}
    assert len(bad.texts) == len(set(bad.texts)) > 0
    assert "is ejected" in front.log.read_text()
    assert not any(REQUEST_HEADER in seen.headers for seen in bad.seen)

    eventually(lambda: burst(front, 6) == {200} and front.metric("ejected_pods") == 1)
    bad.fails = lambda seen: None
    eventually(lambda: front.ask().result().headers["x-pod"] == bad.address)
    assert (front.metric("ejected_pods"), front.pressure()["pods"]) == (0, 3)


def test_one_good_pod_of_many_is_enough_with_a_picker_or_without(pod, router):
    _, *others = pods = flowing(pod, MAX_ATTEMPTS)
    for one in others:
        one.status = 500
    front = router(*pods)
    assert burst(front) == {200}
    front.picker.kill()
    assert burst(front) == {200}


def test_a_request_that_fails_everywhere_ejects_no_pod(pod, router):
    pods = flowing(pod, 3)
    for one in pods:
        one.fails = lambda seen: seen.text == "poison" and 500
    front = router(*pods)
    assert set(statuses([front.ask("poison") for _ in range(30)])) == {500}
    assert sum(len(one.seen) for one in pods) == 30 * MAX_ATTEMPTS
    assert "ejected" not in front.log.read_text() and burst(front) == {200}


def test_what_is_not_safe_to_repeat_is_sent_once(pod, router):
    pods = flowing(pod, 2)
    for one in pods:
        one.status = 500
    front = router(*pods)
    for count in (1, 2):
        assert send(f"{front.url}/update_weights?after={CHAT}", b"{}").result().status == 500
        assert sum(len(one.seen) for one in pods) == count
        front.picker.kill()


def test_a_pod_that_fails_after_the_picker_has_died_costs_no_request(pod, router):
    bad, good = pod(slots=8), pod(slots=8, up=False)
    good.flow()
    front = router(bad, good, up=1)
    asked = front.ask()
    eventually(lambda: bad.in_hand)
    good.up()
    eventually(lambda: front.healthy("pods") == 2)
    front.picker.kill()
    front.picker.wait()
    bad.late_status = 500
    bad.flow()
    assert (asked.result().status, asked.result().headers["x-pod"]) == (200, good.address)
    assert not any(name.startswith("x-tie") for name in asked.result().headers)


def test_a_hung_pod_gives_back_what_it_has_not_begun_and_is_out_until_it_steps(pod, router):
    hung, other = pod(slots=8), pod(slots=8, up=False)
    other.flow()
    front = router(hung, other, up=1)
    caught, stream = front.ask("caught"), front.ask("stream", stream=True)
    eventually(lambda: len(hung.in_hand) == 2)
    hung.stalled_seconds = 31
    eventually(lambda: front.metric("ejected_pods") == 1)
    throughout(0.5, lambda: len(hung.in_hand) == 2)
    other.up()
    assert caught.result().headers["x-pod"] == other.address
    assert burst(front) == {200} and len(hung.seen) == 2 and "stood still" in front.log.read_text()

    hung.stalled_seconds = 0
    hung.flow()
    assert stream.result().body == b"begun done"
    eventually(lambda: front.ask().result().headers["x-pod"] == hung.address)


def test_a_request_that_reaches_no_engine_is_moved_a_few_times_and_then_left(pod, router):
    pods = [pod(slots=8) for _ in range(2)]
    for one in pods:
        one.report_lag = math.inf
    front = router(*pods, flags=["--stall-seconds=1"])
    asked = front.ask()
    eventually(lambda: sum(len(one.seen) for one in pods) == MAX_ATTEMPTS)
    throughout(2, lambda: sum(len(one.seen) for one in pods) == MAX_ATTEMPTS)
    assert all(one.seen for one in pods)
    # Each attempt took over a second, and the last replica is told of them all.
    waits = [float(seen.headers[WAITED_HEADER]) for one in pods for seen in one.seen]
    assert max(waits) > 1000 * (MAX_ATTEMPTS - 1)
    for one in pods:
        one.flow()
    assert asked.result().status == 200


def test_a_sleeping_pod_is_absent_and_gives_back_what_it_has_not_begun(pod, router):
    sleeper, other = pod(slots=8), pod(slots=8, up=False)
    sleeper.asleep = other.asleep = False
    front = router(sleeper, other, up=1)
    caught = front.ask("caught")
    eventually(lambda: sleeper.in_hand)
    sleeper.asleep = True
    other.flow()
    other.up()
    assert caught.result().headers["x-pod"] == other.address
    assert burst(front) == {200} and sleeper.texts == ["caught"] and not sleeper.in_hand

    assert send(f"{front.url}/sleep", b"").result().status == 200 and other.asleep
    waiting = front.ask()
    front.holds(1)
    assert send(f"{front.url}/is_sleeping").result().json() == {"is_sleeping": True}
    throughout(0.5, lambda: front.pressure()["pods"] == 0 and not waiting.done())
    sleeper.flow()
    assert send(f"{front.url}/wake_up", b"").result().status == 200
    assert waiting.result().status == 200 and front.pressure()["pods"] == 2
