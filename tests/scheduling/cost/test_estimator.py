import random

import pytest

from tie.scheduling.cost._estimator import Estimator, Step
from tie.scheduling.cost._model import StepCosts

TRUE = StepCosts(0.008, 3e-4, 2e-5)


def work(estimator, seconds, costs=TRUE, slowdown=lambda: 1, prompts=True, seed=0):
    """Batches of 1 to 128, a tenth of them with a prompt, timed within 5%."""
    rng = random.Random(seed)
    while seconds > 0:
        steps = []
        for _ in range(10):
            size = (
                int(2 ** rng.uniform(0, 7)),
                int(2 ** rng.uniform(4, 13)) * (prompts and rng.random() < 0.1),
            )
            steps.append(Step(*size, costs.of(1, *size) * rng.uniform(0.95, 1.05) * slowdown()))
            seconds -= costs.of(1, *size)
        estimator.observe(steps)
    return estimator


def proportions(costs):
    return costs.sequence / costs.step, costs.prompt_token / costs.step


@pytest.mark.parametrize("costs", [TRUE, StepCosts(0.1, 5e-3, 2e-3), StepCosts(2e-3, 1e-5, 1e-6)])
def test_it_finds_the_costs_of_any_engine(costs):
    assert work(Estimator(), 1000 * costs.step, costs).costs == pytest.approx(costs, rel=0.1)


def test_one_step_proves_nothing_and_a_slow_first_step_does_no_harm():
    estimator = Estimator()
    estimator.observe([Step(1, 30, 45.0)])
    assert estimator.costs is None
    estimator.observe([Step(1, 30, 0.01), Step(1, 0, 0.008), Step(1, 0, 0.008)])
    assert estimator.costs.of(1, 1, 30) == pytest.approx(0.01, rel=0.1)


def test_pauses_and_compilations_change_nothing():
    estimator, rng = work(Estimator(), 30), random.Random(1)
    estimator.observe([Step(4, 0, 600.0), Step(200, 9000, 40.0)])
    work(estimator, 30, slowdown=lambda: 500 if rng.random() < 0.01 else 1)
    assert estimator.costs == pytest.approx(TRUE, rel=0.1)


def test_a_noisy_neighbour_moves_the_level_for_a_while_and_never_the_proportions():
    estimator = work(work(Estimator(), 120), 20, slowdown=lambda: 2, prompts=False)
    assert proportions(estimator.costs) == pytest.approx(proportions(TRUE), rel=0.15)
    assert 1.1 < estimator.costs.step / TRUE.step < 2
    assert work(estimator, 180).costs == pytest.approx(TRUE, rel=0.1)


def test_the_cost_of_prompts_outlasts_an_hour_without_any():
    slow = TRUE.times(20)
    estimator = work(work(Estimator(), 300, slow), 3600, slow, prompts=False)
    assert estimator.costs == pytest.approx(slow, rel=0.2)


def test_it_follows_a_lasting_change():
    before, after = TRUE.times(10), TRUE.times(10)._replace(prompt_token=1e-3)
    estimator = work(work(Estimator(), 200, before), 2000, after)
    assert estimator.costs == pytest.approx(after, rel=0.15)


def test_steps_of_one_size_are_priced_right_and_keep_the_default_proportions():
    estimator = Estimator()
    estimator.observe([Step(48, 0, 0.1)] * 20)
    assert estimator.costs.of(1, 48, 0) == pytest.approx(0.1, rel=0.01)
    assert proportions(estimator.costs) == pytest.approx(proportions(StepCosts()), rel=0.01)


def test_costs_are_for_one_token_and_follow_how_many_drafts_are_accepted():
    estimator, plain = Estimator(), Estimator()
    steps = [Step(16, 0, 0.05), Step(4, 0, 0.04), Step(16, 500, 0.1)] * 5
    # The last is an engine that mostly reads prompts.
    for tokens_each, speedup in [(3, 3), (1.5, 1.5), (0.2, 1)]:
        for _ in range(300):
            estimator.observe(steps, round(tokens_each * 180))
            plain.observe(steps)
        step, sequence, prompt_token, *_ = plain.costs
        expected = (step / speedup, sequence / speedup, prompt_token, 0, 0)
        assert estimator.costs == pytest.approx(expected, rel=0.02)


def test_attention_is_told_apart_from_the_rest():
    true, estimator = StepCosts(13.5e-3, 26e-6, 47e-6, 44e-9, 1.6e-9), Estimator()
    choice = random.Random(0).choice

    def step(sequences, read, behind):
        amounts = read, sequences * behind, read * behind / 2
        return Step(sequences, read, true.of(1, sequences, *amounts), *amounts[1:])

    for _ in range(300):
        sequences, behind = choice([[2, 100], [200, 100], [4, 8000], [30, 8000]])
        estimator.observe([step(sequences, choice([0, 300, 4000]), behind)])
    for unseen in (step(12, 0, 20_000), step(1, 8000, 100_000), step(64, 0, 50)):
        assert unseen.at(estimator.costs) == pytest.approx(unseen.seconds, rel=0.05)
