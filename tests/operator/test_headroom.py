"""Scaling for an objective, and for conversations."""

from dataclasses import replace

import pytest

from tests.operator.test_scaler import POLICY, pod, settle
from tie.bench.autoscale._run import scale
from tie.bench.autoscale._scalers import Tie
from tie.protocol._pressure import PodPressureReport
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.scheduling.cost._forecast import exactly
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._fleet import Fleet
from tie.simulator._job import EngineModel, Job
from tie.simulator._predictor import Order
from tie_operator.autoscaling._allocator import Allocation
from tie_operator.autoscaling._headroom import Results
from tie_operator.autoscaling._pressure import PodPressure, PressureReader
from tie_operator.autoscaling._scaler import Scaler
from tie_operator.control._autoscaler import _status

POD = EngineModel(Limits(1024, step_tokens=1e6), StepCosts(0.5, 0, 1e-3))


def replay(results, seconds, load=7.2, most=99):
    """Each decision. `results` are one second's, given how busy the replicas are."""
    scaler, count, found = Scaler(8, now=0), 8, []
    for now in range(seconds):
        each = Results(*(requests / count for requests in results(load / count)))
        pods = [PodPressure(0, 0, load / count, 1, results=each)] * count
        found.append(scaler.decide(POLICY, pods, count, now))
        count = min(found[-1].replicas, most)
    return found


@pytest.mark.parametrize(("limit", "replicas"), [(0.95, 8), (0.62, 12), (0.42, 18)])
def test_it_mostly_runs_the_fewest_replicas_that_hold_the_objective(limit, replicas):
    found = replay(lambda busy: (100, 0, 0) if busy <= limit else (70, 30, 0), 4000)
    counts = [decision.replicas for decision in found[2000:]]
    assert replicas - 0.5 < sum(counts) / len(counts) < replicas + 1.5
    assert not any(decision.unattainable for decision in found)


def test_misses_while_replicas_are_lacking_do_not_ask_for_ever_more():
    assert replay(lambda _: (0, 100, 0), 2000, most=8)[-1].replicas == 10


def test_an_objective_out_of_reach_buys_no_replicas_and_is_named_until_it_is_in_reach():
    results = iter([(50, 0, 50)] * 300 + [(100, 0, 0)] * 400)
    found = replay(lambda _: next(results), 700)
    assert max(decision.replicas for decision in found) == 10
    named, lifted = (_status(Allocation(each, each)) for each in (found[299], found[-1]))
    assert named.reason == "ObjectiveUnattainable" != lifted.reason
    assert named.message.startswith("50% of requests would miss")


def report(settings, jobs):
    fleet = Fleet(POD, Order(settings, [exactly(4)]), 1, "random", 0)
    fleet.submit(jobs)
    fleet.run_until(999)
    (replica,) = fleet.ready
    return PodPressureReport.model_validate(replica.sidecar.pressure(replica.engine, 999))


def test_a_sidecar_counts_only_its_own_objective_and_knows_what_was_out_of_reach():
    jobs = [Job(0, 0, 4, 100), Job(0, 20, 4, 9000), Job(0, 40, 4, 100, objective=Objective(0.1))]
    jobs += [Job(0, 60, 4, 100, delay=5)]
    found = report(Settings(ttft_seconds=2), jobs)
    assert (found.objective_met_total, found.objective_missed_total) == (1, 1)
    assert found.objective_unattainable_total == 1
    reader = PressureReader()
    later = found.model_copy(update={"objective_met_total": 4})
    results = [reader.pressure(each).results for each in (found, later, found)]
    assert results == [(0, 0, 0), (3, 0, 0), (0, 0, 0)]
    assert reader.pressure(report(Settings(), jobs)).results is None


@pytest.mark.parametrize(("tpot", "rate"), [(1, 0.5), (0.625, 0.2), (0.4, 1)])
def test_a_tighter_pace_leaves_less_capacity_unless_it_cannot_be_kept(tpot, rate):
    found = report(Settings(tpot_seconds=tpot), [Job(0, 0, 4, 1000), Job(0, 99, 4, 1000)])
    assert PressureReader().pressure(found).rate == pytest.approx(rate, rel=0.01)


def test_a_fleet_grows_to_the_size_that_its_pace_needs():
    """The work would keep 1.3 replicas busy, or 2.6 that take a step each second."""
    settings = Settings(ttft_seconds=20, tpot_seconds=1)
    jobs = [Job(0, n / 1.3, 4, 1000) for n in range(780)]
    fleet = Fleet(POD, Order(settings, [exactly(4)]), 1, "shared-queue", 0)
    run = scale(fleet, jobs, Tie(POLICY, 1), 600, start_seconds=20)
    assert run.replicas[-1] == 3
    assert not any(missed[-200:].any() for missed in run.outcome.missed(settings.objective))


@pytest.mark.parametrize(
    ("demands", "replicas", "reason"),
    [
        ([1.6, 1.6], 4, "KeepingConversations"),
        ([0.7, 0.7, 0.7], 3, "KeepingConversations"),
        ([0.95, 0.95], 2, "KeepingConversations"),
        ([0.2, 0.2], 1, "FollowingLoad"),
    ],
    ids=["held ones add replicas", "kept ones keep them", "tolerance", "all fit in one"],
)
def test_conversations_are_demand(demands, replicas, reason):
    decision = settle([pod(0.1, cache_demand=each) for each in demands], len(demands))
    assert (decision.replicas, decision.reason) == (replicas, reason)


def test_a_pod_that_keeps_contexts_has_more_to_lose_than_one_with_a_short_queue():
    assert replace(pod(), kept_seconds=20).seconds_to_lose > pod(queue_seconds=3).seconds_to_lose
