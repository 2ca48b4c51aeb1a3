"""What online learning adds to a prediction. These few sums are all of it that is ever saved."""

from typing import NamedTuple

import numpy as np

from tie.predictor import _features
from tie.predictor._features import MIDDLE
from tie.predictor._served_heads import MAX_SIGMA, MIN_SIGMA
from tie.prompts._sketch import Vectors
from tie.scheduling.cost._logt import Floats

#: From one token to about a million.
_MU_RANGE = (0.0, 14.0)
#: The `spread` that leaves σ as it was.
SAME_SPREAD = np.array([0.0, 1.0, 0.0], np.float32)


class Prior(NamedTuple):
    """The columns that hold a prediction before any learning."""

    mu: int
    sigma: int


FIRST = Prior(_features.FIRST_MU, _features.FIRST_SIGMA)
HEADS = Prior(_features.HEADS_MU, _features.HEADS_SIGMA)


class Correction(NamedTuple):
    #: μ moves by the product of these with the features.
    weights: Vectors
    #: ln σ is the product of these with `spread_terms`.
    spread: Vectors


class Learned(NamedTuple):
    first: Correction | None = None
    full: Correction | None = None
    #: How many finished answers it has seen, in this process and in those it descends from.
    answers: int = 0

    def apply(self, features: Vectors) -> tuple[Floats, Floats]:
        """μ and σ, for rows that the encoder has read or for rows that it has not."""
        if features.shape[1] == _features.FIRST_WIDTH:
            return corrected(features, FIRST, self.first)
        return corrected(features, HEADS, self.full)


def corrected(rows: Vectors, prior: Prior, correction: Correction | None) -> tuple[Floats, Floats]:
    mu, log_sigma = rows[:, list(prior)].astype(np.float64).T
    mu += MIDDLE
    if correction:
        mu = (mu + rows @ correction.weights).clip(*_MU_RANGE)
        log_sigma = spread_terms(mu, log_sigma) @ correction.spread
    return mu, np.exp(log_sigma.clip(np.log(MIN_SIGMA), np.log(MAX_SIGMA)))


def spread_terms(mu: Floats, prior_log_sigma: Vectors) -> Floats:
    return np.stack([np.ones_like(mu), prior_log_sigma, mu - MIDDLE], axis=1)
