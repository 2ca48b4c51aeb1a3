"""Makes the learned P50 and P90 true, from predictions that had not seen their own answers."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tie.predictor._correction import spread_terms
from tie.predictor.online._survival import quantile
from tie.prompts._sketch import Vectors
from tie.scheduling.cost._logt import Floats

#: What was believed before counts as this many answers.
_PRIOR_ANSWERS = 8
#: And this many for the slopes of ln σ, which few answers say little about.
_SLOPE_PRIOR = 10.0
_SLOPE_RANGE = ((0.0, -0.5), (1.25, 0.5))
_SMALLEST_ERROR = 0.03
#: The shift only mends the skew of the errors. A larger one would pass a flood's errors on to all.
_MAX_SHIFT = 0.2
#: Only what a peer has passed on can come near this.
_MAX_LOG_SIGMA = 50.0


def calibrate(
    mu: Floats,
    prior_log_sigma: Vectors,
    log_length: Floats,
    censored: NDArray[np.bool_],
    nu: float,
    before: Vectors,
) -> tuple[float, Vectors]:
    """A shift for μ, and the coefficients of ln σ."""
    finished = int((~censored).sum())
    level, median = quantile(log_length - mu, censored, 0.5)
    if level < 0.5:
        return 0.0, before
    trust = finished / (finished + _PRIOR_ANSWERS)
    shift = trust * min(max(median, -_MAX_SHIFT), _MAX_SHIFT)
    errors = log_length - mu - shift

    terms = spread_terms(mu + shift, prior_log_sigma)
    slopes = terms[~censored, 1:] - terms[~censored, 1:].mean(axis=0)
    sizes = np.log(np.abs(errors[~censored]) + _SMALLEST_ERROR) - terms[~censored] @ before
    ridge = slopes.T @ slopes + _SLOPE_PRIOR * np.eye(slopes.shape[1])
    spread = before.astype(np.float64)
    spread[1:] = (spread[1:] + np.linalg.solve(ridge, slopes.T @ sizes)).clip(*_SLOPE_RANGE)
    spread[0] += (terms @ (before - spread)).mean()

    sigma = np.exp((terms @ spread).clip(-_MAX_LOG_SIGMA, _MAX_LOG_SIGMA))
    level, upper = quantile(errors / sigma, censored, 0.9)
    if level >= 0.7:
        spread[0] += trust * np.log(max(upper / special.stdtrit(nu, level), _SMALLEST_ERROR))
    return shift, spread.astype(np.float32)
