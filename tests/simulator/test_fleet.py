import math

import pytest

from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._fleet import Fleet
from tie.simulator._job import EngineModel, Job
from tie.simulator._predictor import Order

ONE_SLOT = EngineModel(Limits(1), StepCosts(1, 0, 0))


def finished(routing, requests, replicas=2):
    jobs, fleet = (
        [Job(0, *request) for request in requests],
        Fleet(ONE_SLOT, None, replicas, routing, 0),
    )
    fleet.submit(jobs)
    fleet.run_until(math.inf)
    return [job.finished for job in jobs]


def test_round_robin_takes_turns_and_least_requests_avoids_the_busy_replica():
    requests = [(0, 100), (1, 2), (10, 2), (20, 2)]
    assert finished("round-robin", requests) == [100, 3, 102, 22]
    assert finished("least-requests", requests) == [100, 3, 12, 22]


def test_a_request_is_in_flight_until_its_last_step_has_ended():
    slow = EngineModel(Limits(1), StepCosts(10, 0, 0))
    fleet = Fleet(slow, None, 1, "random", 0)
    fleet.submit([Job(0, 0, 1)])
    fleet.run_until(9)
    assert fleet.ready[0].engine.unfinished == 1


def test_random_routing_spreads_evenly_but_not_in_turns():
    ends = finished("random", [(0, 1)] * 4000, replicas=4)
    assert 1000 < max(ends) < 1100


def test_a_replica_serves_once_loaded_and_costs_until_it_has_drained():
    fleet = Fleet(ONE_SLOT, None, 1, "round-robin", 0)
    fleet.resize(3, 100, start_seconds=120, victim=None)
    fleet.run_until(219)
    fleet.resize(2, 219, start_seconds=120, victim=None)
    assert (len(fleet.ready), len(fleet)) == (1, 2)
    fleet.run_until(220)
    fleet.submit(jobs := [Job(0, 220, 30), Job(0, 220, 30)])
    fleet.resize(1, 221, start_seconds=120, victim=lambda: fleet.ready[-1])
    assert jobs[1].finished == 250
    assert fleet.replica_seconds(1000) == pytest.approx(1000 + 119 + 150)


def test_a_shared_queue_hands_a_backlog_to_replicas_that_come_later():
    ends = {}
    for routing in ("least-requests", "shared-queue"):
        fleet = Fleet(ONE_SLOT, None, 1, routing, 0)
        fleet.resize(4, 0, start_seconds=20, victim=None)
        fleet.submit(jobs := [Job(0, 0, 10) for _ in range(42)])
        fleet.run_until(math.inf)
        ends[routing] = max(job.finished for job in jobs)
    assert ends == {"least-requests": 420, "shared-queue": pytest.approx(120, abs=1)}


def test_a_shared_queue_holds_requests_while_there_is_no_replica():
    fleet = Fleet(ONE_SLOT, None, 0, "shared-queue", 0)
    fleet.submit([job := Job(0, 5, 10)])
    fleet.run_until(30)
    assert fleet.picker.pressure(30)["oldest_wait_seconds"] == 25
    fleet.resize(1, 30, start_seconds=60, victim=None)
    fleet.run_until(math.inf)
    assert (job.arrived, job.finished) == (5, pytest.approx(100, abs=0.5))


def test_prefix_affinity_follows_the_prefix_whatever_the_load():
    fleet = Fleet(ONE_SLOT, None, 2, "prefix-affinity", 0)
    fleet.submit(jobs := [Job(0, 0, 10, 32, blocks=(n,)) for n in (1, 2, 1, 1, 1)])
    fleet.run_until(math.inf)
    assert [job.finished for job in jobs] == [10, 10, 20, 30, 40]


def test_bounded_affinity_leaves_a_replica_that_has_too_many():
    fleet = Fleet(ONE_SLOT, None, 2, "bounded-affinity", 0)
    fleet.submit(jobs := [Job(0, 0, 10, 32, blocks=(n,)) for n in (1, 2, 1, 1, 1, 1)])
    fleet.run_until(math.inf)
    assert sorted(job.finished for job in jobs) == [10, 10, 20, 20, 30, 40]


def test_a_flood_with_objectives_leaves_another_tenant_its_share():
    """The flood alone is more than the replica can read. The other asks for a third of it."""

    def served_and_longest_wait(asked):
        model = EngineModel(Limits(64, 1e6, 2048), StepCosts())
        flood = [Job(0, n / 6, 20, 2000, objective=asked, tenant="flood") for n in range(480)]
        other = [Job(0, n / 1.5, 20, 2000, tenant="other") for n in range(120)]
        Fleet(model, Order(Settings()), 1, "shared-queue", 0).play(flood + other)
        waits = [job.first_token - job.arrived for job in other]
        return sum(job.finished < 80 for job in other), max(waits)

    usual, usual_wait = served_and_longest_wait(Objective())
    for asked in (Objective(ttft=2), Objective(tpot=0.001), Objective(2, 0.001)):
        served, wait = served_and_longest_wait(asked)
        assert served > 0.85 * usual and wait < max(3 * usual_wait, 30), asked
