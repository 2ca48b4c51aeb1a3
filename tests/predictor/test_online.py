import logging
import math

import numpy as np
import pytest
import torch

from tests.predictor.tiny import BERT, MEDIANS, traffic
from tie.predictor._online import OnlineLearner
from tie.predictor._predictor import Predictor

PROBES = [f"{verb} cats rain tea ice" for verb in MEDIANS]
REVERSED = dict(zip(MEDIANS, reversed(MEDIANS.values()), strict=True))


def serve(predictor, learner, rows):
    features = predictor.predict([row["prompt"] for row in rows]).features
    for vector, row in zip(features, rows, strict=True):
        learner.observe(vector, row["length"], row.get("censored", False))
        while learner.step():
            pass


def medians(predictor):
    return np.exp(predictor.predict(PROBES).mu)


def test_heads_follow_a_shift_that_reverses_the_order(trained):
    learner = OnlineLearner(trained)
    serve(trained, learner, traffic(2000, seed=1, medians=REVERSED))
    assert np.log(medians(trained)) == pytest.approx(np.log(list(REVERSED.values())), abs=0.5)
    assert learner.promotions > 0


def test_nothing_changes_before_a_trial_on_unseen_requests(trained):
    original, learner = trained.heads, OnlineLearner(trained)
    # The first challenger is the original, so the first that can win is tried on 129 to 256.
    serve(trained, learner, traffic(255, seed=1, medians=REVERSED))
    assert trained.heads is original
    serve(trained, learner, traffic(1, seed=2, medians=REVERSED))
    assert trained.heads is not original


def test_a_challenger_that_only_suits_past_traffic_never_serves(trained):
    original, learner = trained.heads, OnlineLearner(trained)
    serve(trained, learner, traffic(128, seed=1, medians=REVERSED))
    serve(trained, learner, traffic(128, seed=2))
    assert trained.heads is original


def test_heads_that_fall_behind_are_dropped(trained):
    original, learner = trained.heads, OnlineLearner(trained)
    serve(trained, learner, traffic(640, seed=1, medians=REVERSED))
    assert trained.heads is not original
    serve(trained, learner, traffic(128, seed=2))
    assert (trained.heads is original, learner.rollbacks) == (True, 1)


def test_requests_cut_short_do_not_teach_short_answers(trained):
    serve(trained, OnlineLearner(trained), traffic(1000, seed=1, limit=20))
    assert medians(trained)[2] > 300


def test_work_is_bounded_however_much_was_observed(trained):
    learner = OnlineLearner(trained)
    (features,) = trained.predict(PROBES[:1]).features
    for _ in range(20_000):
        learner.observe(features, 10, False)
    assert 0 < sum(1 for _ in iter(learner.step, False)) < 600


def test_observations_that_say_nothing_are_ignored(trained):
    learner = OnlineLearner(trained)
    (features,) = trained.predict(PROBES[:1]).features
    for _ in range(100):
        learner.observe(features, 0, True)
        learner.observe(features * math.nan, 10, False)
    assert not learner.step()


def test_learned_heads_survive_a_kill(trained, trained_folder, tmp_path):
    serve(trained, OnlineLearner(trained, tmp_path), traffic(400, seed=1, medians=REVERSED))
    restarted = Predictor.load(str(trained_folder), encoder=str(BERT), exact=True)
    assert medians(restarted) != pytest.approx(medians(trained))
    OnlineLearner(restarted, tmp_path)
    assert medians(restarted) == pytest.approx(medians(trained))


def test_another_predictors_state_is_left_alone(trained, tmp_path):
    OnlineLearner(trained, tmp_path).close()
    with torch.no_grad():
        trained.heads.centre += 1
    before = medians(trained)
    OnlineLearner(trained, tmp_path).close()
    assert medians(trained) == pytest.approx(before)
    assert len(list(tmp_path.iterdir())) == 2


def test_trouble_with_the_volume_is_only_a_warning(trained, tmp_path, caplog):
    original = trained.heads
    OnlineLearner(trained, tmp_path).close()
    (state,) = tmp_path.iterdir()
    state.write_bytes(state.read_bytes()[:1000])
    with caplog.at_level(logging.WARNING):
        OnlineLearner(trained, tmp_path)
        OnlineLearner(trained, state / "not-a-folder").close()
    assert trained.heads is original
    assert "Ignoring the learned heads" in caplog.text
    assert "Cannot keep the learned heads" in caplog.text
