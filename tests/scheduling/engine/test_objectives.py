"""Reading costs 0.1 ms a token here, so 10,000 tokens take a second."""

import math

from tests.scheduling.engine.pod import Pod
from tie.scheduling._objective import Objective
from tie.scheduling.engine._ranking import FreeCapacity


def pod_with(**settings):
    pod = Pod(**{"slots": 100} | settings)
    pod.beat()
    return pod


def advice(pod, free=math.inf):
    return pod.planner.advise(pod.now, FreeCapacity(free), 2048)


def tickets(*requests):
    return [request.ticket for request in requests]


def test_with_no_objective_only_the_order_is_advised():
    pod = pod_with()
    large, small = pod.add(9000, 10), pod.add(10, 10)
    assert advice(pod) == (tickets(small, large), None, None)


def test_the_nearest_deadline_goes_first_if_all_can_be_met():
    pod = pod_with(ttft_seconds=3)
    large = pod.add(9000, 10)
    pod.now += 0.5
    small = pod.add(10, 10)
    assert advice(pod).picks == tickets(large, small)


def test_the_costliest_is_given_up_on_so_that_the_rest_are_on_time():
    pod = pod_with(ttft_seconds=3)
    large, *others = pod.add(20_000, 10), *(pod.add(5000, 10) for _ in range(3))
    assert advice(pod).picks == tickets(*others, large)


def test_a_late_request_yields_until_it_is_overdue_and_then_stops_the_pacing():
    pod = pod_with(ttft_seconds=1, tpot_seconds=0.05, max_wait_seconds=20)
    late = pod.add(100, 10)
    for pod.now, is_first, is_paced in ((5, False, True), (16, True, True), (21, True, False)):
        pod.add(100, 10)
        assert (advice(pod).picks[0] == late.ticket) == is_first
        assert bool(advice(pod).pacing) == is_paced


def test_priority_comes_before_any_deadline():
    pod = pod_with(ttft_seconds=3)
    urgent, important = pod.add(10, 10, objective=Objective(0.5)), pod.add(10, 10, priority=-1)
    assert advice(pod).picks == tickets(important, urgent)


def test_batch_work_leaves_slots_for_chat():
    pod = pod_with(slots=25)
    pod.add(10, 10, running=True, objective=Objective(1))
    batch = [pod.add(10, 10, objective=Objective(600)) for _ in range(30)]
    picks, spare_tokens, _ = advice(pod)
    assert picks[1:] == tickets(*batch[:21])
    assert spare_tokens == math.inf
    chats = [pod.add(10, 10, objective=Objective(1)) for _ in range(24)]
    assert set(advice(pod).picks) >= set(tickets(*chats))


def test_a_long_forecast_takes_more_of_the_cache():
    def admitted(length):
        pod = pod_with(kv_tokens=10_000)
        pod.add(10, 10, running=True, objective=Objective(1))
        for _ in range(30):
            pod.add(100, length, objective=Objective(600))
        return len(advice(pod, free=10_000).picks) - 1

    assert (admitted(10), admitted(1900)) == (30, 4)


def test_one_clients_pace_cannot_stop_the_others_prompts():
    pod = pod_with()
    greedy = pod.add(10, 10, running=True, objective=Objective(tpot=0.0201))
    pod.planner.started(greedy, pod.now)
    assert advice(pod).pacing.paces[greedy.ticket].tpot_seconds >= 1.25 * pod.costs.step


def test_an_answer_that_began_late_holds_nobody_up():
    pod = pod_with(ttft_seconds=1, tpot_seconds=0.05)
    late = pod.add(10, 10, running=True)
    pod.planner.started(late, 2)
    assert advice(pod).pacing.paces[late.ticket].tpot_seconds == math.inf
