"""Bayesian ridge regression of ln(length) on the requests in memory, around a prior prediction.

It is solved over the requests and not over the features, which gives two more predictions of each
request for nothing. That from all the others handles outliers and censoring, and that from the
earlier ones calibrates σ.

Each fit also takes one step of MacKay's rule, by which the evidence sets how much each block of
features is trusted. So no setting has to suit one traffic.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import lapack

from tie.predictor._correction import SAME_SPREAD, Correction, Prior, corrected
from tie.predictor._features import MIDDLE, ONE
from tie.predictor.online._replay_buffer import CAPACITY, Block, ReplayBuffer
from tie.predictor.online._spread import calibrate
from tie.prompts._sketch import Vectors
from tie.scheduling.cost._logt import Floats

#: The variance of one prompt's answers at the start, and the least that is ever assumed.
_NOISE, _MIN_NOISE = 0.3, 0.01
#: The starting variances weigh as much as this many well-determined weights.
_FIRMNESS = 3.0
_INHERITED_VARIANCE = 0.05
#: An answer counts less the further it lies from its prediction, as under a t distribution.
_OUTLIER_NU, _MIN_OUTLIER_WEIGHT = 4.0, 0.2
#: Where like requests err with a variance over this, they get that many times it as noise.
_WILD_VARIANCE, _WILD_DISCOUNT = 2.5, 10.0
#: Errors are a surprise when the latest are this many times the usual.
_SURPRISING = 1.4
_LATEST, _USUAL = 24, 400


class Observation(NamedTuple):
    features: Vectors
    log_length: float
    #: It was cut short or is still running, so its length is a lower bound.
    censored: bool


class Regression:
    def __init__(
        self, width: int, blocks: Sequence[Block], prior: Prior, nu: float, start: Correction | None
    ) -> None:
        """`start` is what another process has learned."""
        self.correction = start
        self._start = start or Correction(np.zeros(width, np.float32), SAME_SPREAD)
        self._width, self._blocks, self._prior, self._nu = width, blocks, prior, nu
        self._buffer = ReplayBuffer(width, blocks)
        self._variances = np.array([block.variance for block in blocks])
        self._noise = _NOISE
        self._keys: list[int | None] = [None] * CAPACITY
        #: Each request's μ and variance as predicted without it.
        self._left_out = np.zeros((2, CAPACITY))
        self._errors_seen, self._latest_error, self._usual_error = 0, 0.0, 0.0

    def learn(self, observations: dict[int, Observation], most_new: int) -> None:
        """An observation replaces an earlier one with its key."""
        buffer, fresh = self._buffer, dict(observations)
        for place, key in enumerate(self._keys):
            if key is not None and (observation := fresh.pop(key, None)):
                buffer.log_length[place], buffer.censored[place] = observation[1:]
        if fresh:
            # Keys follow arrival, so an even sample of them favours no length.
            self._add({key: fresh[key] for key in sorted(fresh)[:: -(-len(fresh) // most_new)]})
        if buffer.size:
            self._fit()

    def _add(self, observations: dict[int, Observation]) -> None:
        rows = np.array(
            [observation.features[: self._width] for observation in observations.values()],
            np.float32,
        )
        log_length = np.array([observation.log_length for observation in observations.values()])
        censored = np.array([observation.censored for observation in observations.values()])
        mu, sigma = corrected(rows, self._prior, self.correction)
        errors = np.where(censored & (log_length < mu), np.nan, np.abs(log_length - mu))
        places = self._buffer.add(rows, np.array([self._surprise(error) for error in errors]))
        self._buffer.log_length[places], self._buffer.censored[places] = log_length, censored
        self._left_out[:, places] = mu, np.maximum(2 * sigma**2, self._noise)
        for place, key in zip(places, observations, strict=True):
            self._keys[place] = key

    def _surprise(self, error: float) -> float:
        if not math.isnan(error):
            seen = self._errors_seen = self._errors_seen + 1
            self._latest_error += (min(error, 3) - self._latest_error) / min(seen, _LATEST)
            self._usual_error += (min(error, 3) - self._usual_error) / min(seen, _USUAL)
        return min(max(self._latest_error / (self._usual_error + 0.02) - _SURPRISING, 0.0), 1.0)

    def _fit(self) -> None:
        buffer, size = self._buffer, self._buffer.size
        rows, products = buffer.rows[:size], buffer.products[:, :size, :size]
        inherited = (rows @ self._start.weights).astype(np.float64)
        targets, noise = self._as_gaussian()
        # A kind of request whose lengths are all over the place must not blur the other kinds.
        local = buffer.local_variance(targets - self._left_out[0, :size])
        wild = local > _WILD_VARIANCE
        noise = (noise + wild * _WILD_DISCOUNT * local) / buffer.weights()
        weights = buffer.weights() * ~(wild | buffer.censored[:size])

        covariance = _INHERITED_VARIANCE * np.outer(inherited, inherited)
        for variance, product in zip(self._variances, products, strict=True):
            covariance += variance * product
        covariance[np.diag_indices(size)] += noise
        unexplained = targets - MIDDLE - rows[:, self._prior.mu] - inherited
        inverse, errors = _solve(covariance, unexplained, buffer.by_age())
        pulls = inverse @ unexplained
        precision = inverse.diagonal()
        own_noise = self._noise - noise
        mu = targets - pulls / precision
        self._left_out[:, :size] = mu, np.maximum(1 / precision + own_noise, self._noise)

        pulls32 = pulls.astype(np.float32)
        sums = pulls32 @ rows
        found = self._start.weights * np.float32(1 + _INHERITED_VARIANCE * (pulls @ inherited))
        for block, variance in zip(self._blocks, self._variances, strict=True):
            found[block.columns] += variance * sums[block.columns]
        self._weigh_evidence(inverse.astype(np.float32), sums)
        self._estimate_noise(pulls * noise, precision * noise, weights)

        recent = buffer.witnesses(wild | (local < _MIN_NOISE))
        answers = (buffer.log_length[recent], buffer.censored[recent])
        foreseen = ((targets - errors)[recent], rows[recent, self._prior.sigma])
        shift, spread = calibrate(*foreseen, *answers, self._nu, self._start.spread)
        found[ONE] += shift
        self.correction = Correction(found, spread)

    def _as_gaussian(self) -> tuple[Floats, Floats]:
        """A target and a noise that stand for each answer, by expectation propagation."""
        size = self._buffer.size
        log_length, censored = self._buffer.log_length[:size], self._buffer.censored[:size]
        mu, variance = self._left_out[:, :size]
        z = (log_length - mu) / np.sqrt(variance)
        usual = ((_OUTLIER_NU + 1) / (_OUTLIER_NU + z**2)).clip(min=_MIN_OUTLIER_WEIGHT)
        bound = z.clip(min=-3)
        hazard = np.exp(-(bound**2) / 2 - special.log_ndtr(-bound)) / math.sqrt(2 * math.pi)
        information = (hazard * (hazard - bound)).clip(1e-3, 1)
        targets = np.where(censored, mu + np.sqrt(variance) * hazard / information, log_length)
        noise = np.where(
            censored, self._noise + variance * (1 / information - 1), self._noise / usual
        )
        return targets, noise

    def _weigh_evidence(self, inverse: NDArray[np.float32], sums: Vectors) -> None:
        size = len(inverse)
        for index, block in enumerate(self._blocks):
            variance, product = self._variances[index], self._buffer.products[index, :size, :size]
            determined = variance * max(0.0, float(np.einsum("ij,ij->", inverse, product)))
            squares = variance**2 * float(np.square(sums[block.columns]).sum())
            self._variances[index] = (squares + _FIRMNESS * block.variance) / (
                determined + _FIRMNESS
            )

    def _estimate_noise(self, residuals: Floats, freedom: Floats, weights: Floats) -> None:
        squares = np.minimum(residuals**2, 6 * self._noise)
        found = (weights @ squares + _FIRMNESS * _NOISE) / (weights @ freedom + _FIRMNESS)
        self._noise = max(float(found), _MIN_NOISE)


def _solve(covariance: Floats, targets: Floats, order: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """The inverse, and each target's error as predicted from those before it in `order`."""
    factor, failed = lapack.dpotrf(covariance[order][:, order].T, lower=True, overwrite_a=True)
    if failed:
        raise ArithmeticError("the covariance of the requests is not positive definite")
    errors = factor.diagonal() * lapack.dtrtrs(factor, targets[order], lower=True)[0]
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    back = np.argsort(order)
    return (lower + np.tril(lower, -1).T)[back][:, back], errors[back]
