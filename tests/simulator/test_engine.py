import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tie.bench._experiment import Experiment, by_length, by_policy, summarise
from tie.bench._gain import simulated_gains
from tie.scheduling._scores import Score
from tie.scheduling._settings import Settings
from tie.simulator._engine import EngineModel, Workload, simulate

SHORTEST_FIRST = Settings("sept", ageing_factor=1)


def run(requests, **engine):
    """`requests` are (arrival, length, prompt tokens), ordered by their true length."""
    arrivals, lengths, prompts = zip(*requests, strict=True)
    workload = Workload(arrivals, lengths, prompts, [2048] * len(lengths))
    engine = EngineModel(**{"slots": 1, "step_seconds": 1} | engine)
    return simulate(workload, [Score(n) for n in lengths], SHORTEST_FIRST, engine)


def test_a_free_slot_is_filled_at_once_and_the_rest_go_shortest_first():
    outcome = run([(0, 10, 0), (1, 5, 0), (2, 2, 0), (100, 1, 0)])
    assert outcome.first_token.tolist() == [1, 13, 11, 101]
    assert outcome.finished.tolist() == [10, 17, 12, 101]


def test_steps_lengthen_with_the_batch_and_with_prefill():
    costs = {"seconds_per_sequence": 0.5, "seconds_per_prefill_token": 0.1}
    outcome = run([(0, 2, 10), (0, 3, 20)], slots=2, **costs)
    assert outcome.first_token.tolist() == [5, 5]
    assert outcome.finished.tolist() == [7, 8.5]


def test_a_prediction_that_comes_too_late_changes_nothing():
    requests = [(0, 4, 0), (1, 9, 0), (2, 1, 0)]
    assert run(requests, prediction_seconds=1).finished.tolist() == [4, 14, 5]
    assert run(requests, prediction_seconds=2).finished.tolist() == [4, 13, 14]


def test_the_newest_request_is_preempted_and_resumes_where_it_was():
    outcome = run([(0, 6, 2), (0, 6, 2)], slots=2, kv_tokens=10)
    assert outcome.first_token.tolist() == [1, 1]
    assert outcome.finished.tolist() == [6, 9]


def one_step_at_a_time(requests, slots, kv_tokens):
    """The same engine with no skipping ahead, no heap and no production queue."""
    done, finished = [0] * len(requests), [None] * len(requests)
    running, preempted, waiting, now = [], [], set(range(len(requests))), 0

    def needed(batch):
        return sum(requests[r][2] + done[r] + 1 for r in batch)

    while None in finished:
        crowded = needed(running) > kv_tokens
        while needed(running) > kv_tokens:
            preempted.insert(0, running.pop())
        arrived = sorted((requests[r][1], r) for r in waiting if requests[r][0] <= now)
        for r in [] if crowded else preempted + [r for _, r in arrived]:
            if len(running) == slots or needed([*running, r]) > kv_tokens:
                break
            (preempted if r in preempted else waiting).remove(r)
            running.append(r)
        now += 1
        for r in list(running):
            done[r] += 1
            if done[r] == requests[r][1]:
                running.remove(r)
                finished[r] = now
    return finished


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(1, 30), st.integers(0, 10)), min_size=1),
    st.integers(1, 5),
    st.sampled_from([40, 55, math.inf]),
)
def test_skipping_ahead_equals_stepping(requests, slots, kv_tokens):
    requests = sorted(requests)
    outcome = run(requests, slots=slots, kv_tokens=kv_tokens)
    assert outcome.finished.tolist() == one_step_at_a_time(requests, slots, kv_tokens)


def test_the_mean_wait_matches_queueing_theory():
    experiment = Experiment([100] * 20_000, [0] * 20_000, [2048] * 20_000, EngineModel(1))
    orders = {"fcfs": by_length(Settings(), [1] * 20_000)}
    outcome = experiment.shuffled(orders, 0.5 * experiment.capacity, seed=0)["fcfs"]
    # M/D/1 at half load waits half a service time, and a service takes 2 s.
    assert outcome.latency.mean() == pytest.approx(3, rel=0.03)


def test_gains_need_a_queue_and_a_predictor_that_knows_something():
    random = np.random.default_rng(0)
    lengths = random.integers(5, 600, 800).tolist()
    truth, noise, sigma = np.log(lengths), random.permutation(np.log(lengths)), [0.1] * 800
    assert min(simulated_gains(truth, sigma, lengths, horizon=2048, nu=3.5).values()) > 3
    assert max(simulated_gains(noise, sigma, lengths, horizon=2048, nu=3.5).values()) < 1.3
    experiment = Experiment(lengths, [0] * 800, [2048] * 800, EngineModel())
    orders = by_policy(Settings(), truth, sigma, 2048, 3.5)
    means, _ = summarise([experiment.shuffled(orders, 0.3 * experiment.capacity, seed=0)])
    assert means["tie"]["gain"] == pytest.approx(1, abs=0.01)


def test_under_endless_overload_a_maximum_wait_bounds_starvation():
    lengths = [5] * 10 + [2000] + [5] * 3000
    experiment = Experiment(lengths, [0] * 3011, [2048] * 3011, EngineModel(1, step_seconds=0.1))
    orders = {
        "unbounded": by_length(Settings(), lengths),
        "bounded": by_length(Settings(max_wait_seconds=20), lengths),
    }
    outcomes = experiment.run(orders, range(3011), [n * 0.45 for n in range(3011)])
    assert outcomes["bounded"].first_token[10] < 26 < 1000 < outcomes["unbounded"].first_token[10]
