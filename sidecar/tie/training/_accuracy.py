"""How well predicted distributions describe the answers that were seen."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import special, stats

from tie.files._examples import Example
from tie.fitting._families import Sample, fit_log_t
from tie.predictor.torch._heads import LogT
from tie.predictor.torch._likelihood import log_likelihood
from tie.scheduling.cost._logt import Floats
from tie.training._losses import Answers

_MIN_REPEATS = 5


def rank_correlation(scores: ArrayLike, examples: Sequence[Example]) -> float | None:
    """Kendall's τ between each prompt's score and the length of each of its answers."""
    if len(examples) < 2:
        return None
    lengths = [example.typical_lengths for example in examples]
    repeated = np.repeat(np.asarray(scores), [len(each) for each in lengths])
    tau = stats.kendalltau(repeated, np.concatenate(lengths)).statistic
    return None if math.isnan(tau) else float(tau)


def mean_log_likelihood(predicted: LogT, answers: Answers) -> float:
    """Of ln(length), for each answer."""
    each = log_likelihood(answers.spread(predicted), answers.log_length, answers.censored)
    return each.mean().item()


def coverage(predicted: LogT, answers: Answers, levels: ArrayLike) -> Floats:
    """The share of answers within each predicted quantile, by Kaplan-Meier where some are cut."""
    mu, sigma, nu = (column.numpy() for column in answers.spread(predicted))
    ranks = special.stdtr(nu, (answers.log_length.numpy() - mu) / sigma)
    sample = stats.CensoredData.right_censored(ranks, answers.censored.numpy())
    return np.asarray(stats.ecdf(sample).cdf.evaluate(levels))


def parameter_r2(
    predicted: LogT, examples: Sequence[Example], nu: float
) -> tuple[float | None, float | None]:
    """R² of μ and of σ, against fits to the prompts that have repeats."""
    fits = {index: fit for index, e in enumerate(examples) if (fit := _fitted(e, nu)) is not None}
    if len(fits) < 2:
        return None, None
    true = np.array(list(fits.values()))
    guessed = torch.stack([predicted.mu, predicted.sigma], dim=1).numpy()[list(fits)]
    errors, spreads = ((true - guessed) ** 2).mean(axis=0), true.var(axis=0)
    mu, sigma = (
        float(1 - e / s) if s > 1e-12 else None for e, s in zip(errors, spreads, strict=True)
    )
    return mu, sigma


def _fitted(example: Example, nu: float) -> tuple[float, float] | None:
    if example.row.mu is not None and example.row.sigma is not None:
        return example.row.mu, example.row.sigma
    if len(example.lengths) < _MIN_REPEATS:
        return None
    # A log-normal predictor is held to the log-t that is nearest to it.
    return fit_log_t(Sample.of(example.lengths, example.censored), min(nu, 100))[:2]
