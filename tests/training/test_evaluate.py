import numpy as np
import pytest
import torch
from scipy import stats

from tests.predictor.tiny import BERT, FORMAT_1, traffic, write_rows
from tie.files._examples import Example
from tie.files._rows import Row
from tie.predictor._heads import LogT
from tie.training._accuracy import coverage, mean_log_likelihood, parameter_r2, rank_correlation
from tie.training._losses import Answers

RANDOM = np.random.default_rng(0)
MU, SIGMA = RANDOM.uniform(5, 7, 100), RANDOM.uniform(0.1, 0.6, 100)
LENGTHS = (
    np.exp(MU[:, None] + SIGMA[:, None] * RANDOM.standard_t(3.5, (100, 100))).clip(1, 1e7).round()
)
TRUTH = LogT(*torch.tensor(np.array([MU, SIGMA, np.full(100, 3.5)])))


def examples(limit=np.inf):
    return [
        Example(Row(()), np.minimum(row, limit).tolist(), (row >= limit).tolist())
        for row in LENGTHS
    ]


@pytest.mark.parametrize("limit", [np.inf, 600])
def test_the_true_distributions_cover_what_they_claim(limit):
    levels = [0.5, 0.9, 0.99]
    assert coverage(TRUTH, Answers.of(examples(limit)), levels) == pytest.approx(levels, abs=0.015)


def test_distributions_that_are_too_narrow_do_not():
    narrow, answers = TRUTH._replace(sigma=TRUTH.sigma / 2), Answers.of(examples())
    assert coverage(narrow, answers, [0.9])[0] < 0.8
    assert mean_log_likelihood(narrow, answers) < mean_log_likelihood(TRUTH, answers)


def test_r2_is_high_for_the_truth_and_zero_for_its_mean():
    assert min(parameter_r2(TRUTH, examples(), 3.5)) > 0.9
    flat = LogT(*(column.mean().expand(100) for column in TRUTH))
    assert parameter_r2(flat, examples(), 3.5) == pytest.approx((0, 0), abs=0.02)


def test_tau_pairs_each_answer_with_its_prompt():
    expected = stats.kendalltau(np.repeat(MU, 100), LENGTHS.flatten()).statistic
    assert rank_correlation(MU, examples()) == pytest.approx(expected)
    assert rank_correlation(np.ones(100), examples()) is None


def test_the_command_leaves_out_what_the_file_cannot_show(tie, tmp_path):
    path, plot = write_rows(tmp_path / "a.jsonl", traffic(20)), tmp_path / "plots/a.svg"
    flags = ("--predictor", FORMAT_1 / "predictor", "--encoder", BERT, "--plot", plot)
    report = tie("evaluate", path, *flags)
    assert "Kendall τ" in report
    assert "within P99" in report
    assert "R²" not in report
    assert "gain" not in report
    assert "Calibration" in plot.read_text()
