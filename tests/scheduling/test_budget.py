import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tie.scheduling._budget import Pace, Pacing, prompt_budget
from tie.scheduling.cost._model import StepCosts

COSTS = StepCosts(10e-3, 0, 1e-4)
LONG = [(10**6, 0)]


def budget(answers, prompts=LONG, now=0.0, costs=COSTS, paces=None, context=0):
    return prompt_budget(Pacing(costs, paces or {}, Pace(0.05)), now, context, answers, prompts)


def test_with_no_answer_to_stall_there_is_no_limit():
    assert budget([]) == budget([(1, 0, 1)], paces={1: Pace(math.inf)}) == math.inf


def test_an_answer_on_pace_leaves_what_decoding_does_not_take():
    assert budget([(1, 0, 1)]) == pytest.approx(380, abs=1)


def test_a_lead_is_spent_but_the_least_one_decides():
    ahead, on_pace = (1, 0, 101), (2, 1, 1)
    assert budget([ahead], now=1) > 40_000
    assert budget([ahead, on_pace], now=1) == budget([(1, 0, 1)])


def test_an_answer_a_little_behind_stops_reading_and_a_hopeless_one_does_not():
    assert budget([(1, 0, 1)], now=0.5) == 0
    assert budget([(1, 0, 1)], now=60) == math.inf


def test_a_pace_that_no_step_could_keep_is_ignored():
    assert budget([(1, 0, 1)], paces={1: Pace(0.001)}) == math.inf


def test_an_answer_that_is_sure_to_be_long_lends_time():
    assert budget([(1, 0, 1)], paces={1: Pace(0.05, 100)}) > 50 * budget([(1, 0, 1)])


@given(st.lists(st.tuples(st.integers(1, 5000), st.integers(0, 100_000)), max_size=5))
def test_the_step_ends_in_time_at_any_context(prompts):
    costs = StepCosts(10e-3, 3e-5, 5e-5, 4e-8, 2e-9)
    left, seconds = (
        budget([(1, 0, 1)], prompts, costs=costs, context=50_000),
        costs.of(1, 1, 0, 5e4),
    )
    for unread, behind in prompts:
        seconds += costs.reading(tokens := min(left, unread), behind)
        left -= tokens
    assert left == 0
    assert seconds <= 0.05
