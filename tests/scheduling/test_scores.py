import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tie._errors import TieError
from tie.scheduling._scores import beta, predicted, unpredicted
from tie.scheduling._settings import POLICIES, Settings


@pytest.mark.parametrize(("waiting", "wanted"), [(0, 0.1), (32, 0.1), (96, 0.3), (5000, 0.5)])
def test_beta_follows_the_queue(waiting, wanted):
    assert beta(Settings(), waiting, slots=32) == pytest.approx(wanted)


@given(st.sampled_from(POLICIES), st.floats(-5, 20), st.floats(0, 10), st.integers(1, 10**6))
def test_no_prediction_scores_above_the_unpredicted(policy, mu, sigma, limit):
    (score,), _ = predicted(Settings(policy), mu, sigma, limit, 3.5)
    bound = unpredicted(Settings(policy), limit)
    assert 0 < score.base <= bound.base * (1 + 1e-4)
    assert 0 <= score.risk <= bound.risk


@pytest.mark.parametrize(
    ("policy", "mu_of_the_risky", "winner"),
    [
        ("sept", 4.0, "risky"),
        ("tie", 4.0, "steady"),
        ("sept", 4.6, "steady"),
        ("latency", 4.6, "risky"),
    ],
)
def test_policies_weigh_spread_differently(policy, mu_of_the_risky, winner):
    scores, _ = predicted(Settings(policy), [5, mu_of_the_risky], [0.05, 0.9], 2048, 3.5)
    steady, risky = (score.base + 0.5 * score.risk for score in scores)
    assert ("steady" if steady < risky else "risky") == winner


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"policy": "sjf"}, "policy must be one of tie, sept, latency, fcfs, not sjf"),
        ({"alpha": 1}, "alpha must be above 0 and below 1"),
        ({"nu": math.nan}, "nu must be"),
        ({"beta_min": 0.6}, "beta-max must be from beta-min"),
        ({"ageing_factor": 0}, "ageing-factor must be"),
        ({"max_wait_seconds": -1}, "max-wait-seconds must be above 0"),
    ],
)
def test_bad_settings_are_named(fields, message):
    with pytest.raises(TieError, match=message):
        Settings(**fields)
