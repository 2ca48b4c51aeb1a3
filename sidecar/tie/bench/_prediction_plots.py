"""The pictures of `tie fit` and `tie evaluate`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

from tie.bench._plots import save
from tie.fitting._families import Sample, fit_log_t
from tie.scheduling.cost._logt import Floats
from tie.training._replay import Stretch

_BLUE, _ORANGE, _GREY = "#1f6fb2", "#d9822b", "#777777"


def plot_fit(
    path: Path, pass_rates: Mapping[str, float], samples: Sequence[Sample], nu: float
) -> None:
    figure, rates, tails = _two_panels()
    bars = rates.barh(list(pass_rates), list(pass_rates.values()), color=_BLUE)
    rates.bar_label(bars, fmt="{:.0%}", padding=3)
    rates.invert_yaxis()
    rates.xaxis.set_major_formatter(PercentFormatter(1))
    rates.set(title=f"KS test passed, of {len(samples):,} prompts", xlim=(0, 1.12))

    fits = [(sample, *fit_log_t(sample, nu)[:2]) for sample in samples]
    finished = np.concatenate([(sample.finished - mu) / sigma for sample, mu, sigma in fits])
    censored = np.concatenate([(sample.censored - mu) / sigma for sample, mu, sigma in fits])
    seen = stats.ecdf(stats.CensoredData(finished, right=censored))
    z = np.linspace(-6, 6, 241)
    tail = np.where(z < 0, seen.cdf.evaluate(z), seen.sf.evaluate(z))
    tails.plot(z, np.where(tail > 0, tail, np.nan), color=_BLUE, label="answers")
    tails.plot(z, stats.t.sf(abs(z), nu), color=_ORANGE, label=f"log-t (ν = {nu:g})")
    tails.set(title="Both tails, all prompts together", yscale="log")
    tails.set(xlabel="(ln length − μ) / σ", ylabel="share of answers further out")
    tails.legend(frameon=False)
    save(figure, path)


def plot_calibration(
    path: Path, levels: Floats, covered: Floats, medians: Floats, lengths: Sequence[int]
) -> None:
    figure, quantiles, scatter = _two_panels()
    quantiles.plot([0, 1], [0, 1], "--", color=_GREY, label="perfect")
    quantiles.plot(levels, covered, color=_BLUE, label="this predictor")
    quantiles.set(title="Calibration", xlabel="predicted quantile", ylabel="answers within it")
    for axis in (quantiles.xaxis, quantiles.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    quantiles.legend(frameon=False)

    scatter.scatter(medians, lengths, s=6, alpha=0.3, color=_BLUE, linewidths=0)
    span = [min(lengths), max(lengths)]
    scatter.plot(span, span, "--", color=_GREY)
    scatter.set(title=f"{len(lengths):,} answers", xscale="log", yscale="log")
    scatter.set(xlabel="predicted median (tokens)", ylabel="length (tokens)")
    save(figure, path)


def plot_learning(path: Path, curve: Sequence[Stretch]) -> None:
    figure, ranking, coverage = _two_panels()
    _, last, *figures = np.array(curve, dtype=float).T
    edges = [0, *last]
    for axes, (learned, unlearned) in ((ranking, figures[:2]), (coverage, figures[2:])):
        axes.stairs(learned, edges, baseline=None, color=_BLUE, lw=2, label="learning")
        axes.stairs(unlearned, edges, baseline=None, color=_ORANGE, lw=2, label="not learning")
        axes.set(xlabel="answers so far", xlim=(0, last[-1]))
    ranking.axhline(0, ls="--", color=_GREY, label="chance")
    ranking.set(title="Ranking", ylabel="Kendall τ")
    ranking.legend(frameon=False)
    coverage.axhline(0.9, ls="--", color=_GREY)
    coverage.set(title="Calibration", ylabel="answers within P90", ylim=(0, 1.02))
    coverage.yaxis.set_major_formatter(PercentFormatter(1))
    save(figure, path)


def _two_panels() -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    return figure, left, right
