import math

import numpy as np
import pytest
from scipy import stats

from tests.predictor.tiny import write_rows
from tie.files._reader import read_rows
from tie.fitting._families import Sample, families, fit_log_t
from tie.fitting._goodness import ks_p_value

FAMILIES = {family.name: family for family in families(3.5)}


def log_t(size, mu=5.0, sigma=0.5, nu=3.5, seed=0):
    return mu + sigma * np.random.default_rng(seed).standard_t(nu, size)


def cut(logs, limit=math.inf):
    return Sample(np.sort(logs[logs < limit]), np.full((logs >= limit).sum(), limit))


@pytest.mark.parametrize("nu", [3.5, None])
def test_a_censored_fit_finds_the_truth_and_is_as_likely_as_scipys(nu):
    sample = cut(log_t(3000), 5.2)

    def likelihood(df, mu, sigma):
        law = stats.t(df, mu, sigma)
        return law.logpdf(sample.finished).sum() + law.logsf(sample.censored).sum()

    mu, sigma, df = fit_log_t(sample, nu)
    assert (mu, sigma, df / 10) == pytest.approx((5, 0.5, 0.35), abs=0.03)
    data = stats.CensoredData(sample.finished, right=sample.censored)
    scipys = stats.t.fit(data, **({"f0": nu} if nu else {}))
    assert likelihood(df, mu, sigma) >= likelihood(*scipys) - 1e-3


@pytest.mark.parametrize("nu", [3.5, None])
@pytest.mark.parametrize("lengths", [[7] * 20, [7] * 19 + [300]])
def test_equal_samples_give_their_length_and_a_small_spread(lengths, nu):
    mu, sigma, _ = fit_log_t(Sample.of(lengths, [False] * 20), nu)
    assert (math.exp(mu), sigma) == pytest.approx((7, 0.01), rel=0.01)


def test_samples_that_were_all_cut_lie_beyond_the_limit():
    mu, sigma, nu = fit_log_t(Sample.of([256] * 20, [True] * 20), 3.5)
    assert stats.t.sf(math.log(256), nu, mu, sigma) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("log-normal", stats.lognorm),
        ("gamma", stats.gamma),
        ("Weibull", stats.weibull_min),
        ("exponential", stats.expon),
    ],
)
def test_ks_is_scipys_without_censoring(name, law):
    lengths = np.exp(log_t(60, nu=6))
    expected = stats.kstest(lengths, law(*law.fit(lengths, floc=0)).cdf).pvalue
    assert ks_p_value(FAMILIES[name], cut(np.log(lengths))) == pytest.approx(expected, rel=0.02)


def test_ks_does_not_hold_censoring_against_the_right_family():
    sample = cut(log_t(400), 5.3)
    assert ks_p_value(FAMILIES["log-t (ν = 3.5)"], sample) > 0.05
    assert ks_p_value(FAMILIES["exponential"], sample) < 0.05


def test_the_command_reports_plots_and_writes_what_train_reads(tie, tmp_path):
    rows = [{"prompt": "once", "length": 3}, *[{"prompt": "same", "length": 9}] * 5]
    for mu in (4, 5, 6):
        lengths = np.exp(log_t(200, mu, 0.3, seed=mu)).round().tolist()
        rows += [{"prompt": f"={mu}", "length": length} for length in lengths]
    samples, out, plot = (
        write_rows(tmp_path / "a.jsonl", rows),
        tmp_path / "b.jsonl",
        tmp_path / "c.png",
    )
    report = tie("fit", samples, "--out", out, "--plot", plot, "--json")

    assert (report["prompts"], report["skipped_prompts"], report["tested_prompts"]) == (4, 1, 3)
    assert list(report["ks_pass_rate"]) == list(FAMILIES)
    assert (report["ks_pass_rate"]["log-t"], report["ks_pass_rate"]["exponential"]) == (1, 0)
    assert report["tail"]["p90_over_p50"] == pytest.approx(math.exp(0.3 * 1.577), rel=0.1)
    fits = {row.prompt: row.mu for row in read_rows(out)}
    assert fits == pytest.approx({"same": math.log(9), "=4": 4, "=5": 5, "=6": 6}, abs=0.08)
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "Weibull" in tie("fit", samples, "--nu", "free")
    assert "overwrite" in tie("fit", samples, "--out", samples, status=2)


def test_a_file_without_repeats_is_sent_to_train(tie, tmp_path):
    path = write_rows(tmp_path / "a.jsonl", [{"prompt": "a", "length": 3}])
    assert "`tie train`" in tie("fit", path, status=2)
