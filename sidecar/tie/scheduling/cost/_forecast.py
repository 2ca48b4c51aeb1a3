"""All that the scores need to know of an answer's length."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tie.scheduling.cost._logt import inverse_mean, moments

#: The share of answers that are shorter than their forecast's `shortest`.
_SHORTER = 0.1


class Forecast(NamedTuple):
    """Means of L, of L² and of 1/L. A tail is the mean over the longest 1 − α of outcomes."""

    mean: float
    tail: float
    mean_square: float
    tail_square: float
    mean_inverse: float
    #: A low quantile of L: nearly all answers are this long.
    shortest: float

    def times(self, factor: float) -> "Forecast":
        mean, tail, mean_square, tail_square, mean_inverse, shortest = self
        square = factor * factor
        return Forecast(
            factor * mean,
            factor * tail,
            square * mean_square,
            square * tail_square,
            mean_inverse / factor,
            factor * shortest,
        )


def exactly(length: float) -> Forecast:
    return Forecast(length, length, length**2, length**2, 1 / length, length)


def from_samples(lengths: ArrayLike, alpha: float) -> Forecast:
    ordered = np.sort(np.asarray(lengths, dtype=np.float64))
    tail = ordered[int(alpha * len(ordered)) :]
    parts = (ordered, tail, ordered**2, tail**2, 1 / ordered)
    mean, tail_mean, square, tail_square, inverse = (float(p.sum()) / len(p) for p in parts)
    shortest = float(ordered[int(_SHORTER * len(ordered))])
    return Forecast(mean, tail_mean, square, tail_square, inverse, shortest)


def from_log_t(
    mu: ArrayLike, sigma: ArrayLike, limit: ArrayLike, nu: float, alpha: float
) -> list[Forecast]:
    """One for each row, censored at its limit."""
    mu, sigma, limit = (np.asarray(column, dtype=np.float64) for column in (mu, sigma, limit))
    columns = (
        *moments(mu, sigma, limit, nu, alpha),
        # L² is log-t too, with twice the μ and σ.
        *moments(2 * mu, 2 * sigma, limit**2, nu, alpha),
        inverse_mean(mu, sigma, limit, nu),
        np.atleast_1d(np.minimum(np.exp(mu + sigma * special.stdtrit(nu, _SHORTER)), limit)),
    )
    return list(map(Forecast, *(column.tolist() for column in columns)))
