"""The planner's three decisions together, on a simulated GPU."""

import numpy as np
import pytest

from benchmarks.harness import agents
from benchmarks.harness.traffic import ENGINE
from tie.bench._capacity import Server, Trial
from tie.bench._experiment import poisson_arrivals
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.scheduling.engine.conversations import _protection
from tie.simulator._fleet import Fleet
from tie.simulator._predictor import Order
from tie.simulator._workload import Workload

OBJECTIVE = {"ttft_seconds": 3, "tpot_seconds": 0.05}


def retrieval(seed=0, requests=300):
    random = np.random.default_rng(seed)
    lengths, prompts = (1 + random.lognormal(mu, 0.8, requests).astype(int) for mu in (3.5, 7.8))
    workload = Workload(lengths.tolist(), prompts.tolist(), [2048] * requests)
    return Trial(workload, ENGINE, Objective(3, 0.05), poisson_arrivals(requests, 1, random))


def tie(**settings):
    return Server(Order(Settings(**settings)))


def play(users, seconds=150, **settings):
    work = agents.synthetic(1, 80)
    fleet = Fleet(work.engine, Order(Settings(**settings)), 1, "random", 0)
    fleet.play(jobs := work.jobs(users), seconds)
    return work.figures(jobs, seconds), fleet


def test_an_objective_is_met_more_often_than_by_any_fixed_budget():
    trial = retrieval()

    def met(server):
        return trial.run(server, 3.8).goodput(trial.objective)["met"]

    assert met(tie(**OBJECTIVE)) > 0.95 > max(map(met, trial.stock_servers()))
    assert met(tie()) < 0.7


@pytest.mark.parametrize("seed", range(3))
def test_late_requests_are_served_within_the_maximum_wait(seed):
    trial = retrieval(seed, 150)
    outcome = trial.run(tie(**OBJECTIVE, max_wait_seconds=15), 5.5)
    assert outcome.goodput(trial.objective)["missed_ttft"] > 0
    assert np.isfinite(outcome.finished).all()
    assert outcome.queued.max() <= 15


@pytest.mark.parametrize("settings", [{}, OBJECTIVE], ids=["alone", "with an objective"])
def test_protection_stops_the_thrashing_within_the_maximum_wait(settings):
    protected, _ = play(24, protect_cache=True, max_wait_seconds=60, **settings)
    assert protected["turns_per_min"] > 2 * play(24)[0]["turns_per_min"]
    assert protected["longest_wait_s"] < 63


def test_protection_changes_nothing_where_all_fit_or_none_return():
    assert play(6, 60, protect_cache=True)[0] == pytest.approx(play(6, 60)[0], 0.01, nan_ok=True)
    trial = retrieval()
    assert trial.run(tie(protect_cache=True), 9).figures() == trial.run(tie(), 9).figures()


def test_the_conversations_that_are_remembered_are_bounded(monkeypatch):
    monkeypatch.setattr(_protection, "_MAX_IDLE", 3)
    _, fleet = play(6, protect_cache=True)
    protection = fleet.ready[0].sidecar._planner._protection
    assert len(protection._idle) <= 3
    assert protection._index.blocks <= (3 + 6) * 30_000 / agents.BLOCK_TOKENS
