"""Maximum-likelihood fits of one prompt's answer lengths, some of them censored."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from tie.scheduling._settings import DEFAULT_NU
from tie.scheduling.cost._logt import Floats

# Equal samples have no spread, and their likelihood no maximum without this floor.
_SIGMA_BOUNDS = (math.log(0.01), math.log(5.0))
_NU_BOUNDS = (math.log(1.0), math.log(100.0))
_GAMMA_SHAPE_BOUNDS = (math.log(0.04), math.log(1e4))
# How far beyond the longest sample censoring may push the location, as a logarithm.
_REACH = 2.0
_UNKNOWN_SIGMA = 0.5


class Sample(NamedTuple):
    """Logarithms of lengths."""

    finished: Floats
    censored: Floats

    @classmethod
    def of(cls, lengths: Sequence[int], censored: Sequence[bool]) -> "Sample":
        logs, cut = np.log(lengths), np.array(censored, dtype=bool)
        return cls(np.sort(logs[~cut]), logs[cut])


class Family(NamedTuple):
    """A distribution of ln(length). Its first parameter is a location, the others logarithms."""

    name: str
    log_density: Callable[..., Floats]
    survival: Callable[..., Floats]
    bounds: tuple[tuple[float, float], ...]
    """For the parameters after the location."""
    start: Callable[[float], tuple[float, ...]]
    """Where to start them, given the sample's spread."""

    def fit(self, sample: Sample) -> Floats:
        def cost(parameters: Floats) -> float:
            beyond = np.maximum(self.survival(sample.censored, *parameters), 1e-300)
            return -float(
                self.log_density(sample.finished, *parameters).sum() + np.log(beyond).sum()
            )

        logs = np.concatenate(sample)
        bounds = [(logs.min(), logs.max() + _REACH), *self.bounds]
        start = np.clip([np.median(logs), *self.start(logs.std() + 1e-3)], *np.transpose(bounds))
        best: Floats = optimize.minimize(cost, start, method="L-BFGS-B", bounds=bounds).x
        return best


def fit_log_t(sample: Sample, nu: float | None) -> tuple[float, float, float]:
    """μ, σ and ν, which is fitted too if None."""
    if not len(sample.finished):
        # All that is known is "longer than the limit", so nine tenths of the mass go there.
        nu = nu or DEFAULT_NU
        return sample.censored.max() + _UNKNOWN_SIGMA * special.stdtrit(nu, 0.9), _UNKNOWN_SIGMA, nu
    mu, log_sigma, *log_nu = _log_t(nu).fit(sample)
    return mu, math.exp(log_sigma), nu or math.exp(log_nu[0])


def families(nu: float) -> list[Family]:
    """The six that the paper compares."""
    return [_log_t(None), _log_t(nu), _LOG_NORMAL, _GAMMA, _WEIBULL, _EXPONENTIAL]


def _log_t(nu: float | None) -> Family:
    fixed = math.log(nu or 1)

    def log_density(y: Floats, mu: float, log_sigma: float, log_nu: float = fixed) -> Floats:
        df, z = math.exp(log_nu), (y - mu) / math.exp(log_sigma)
        norm = -special.betaln(df / 2, 0.5) - log_nu / 2 - log_sigma
        return np.asarray(norm - (df + 1) / 2 * np.log1p(z * z / df))

    def survival(y: Floats, mu: float, log_sigma: float, log_nu: float = fixed) -> Floats:
        return np.asarray(special.stdtr(math.exp(log_nu), (mu - y) / math.exp(log_sigma)))

    if nu is None:
        bounds = (_SIGMA_BOUNDS, _NU_BOUNDS)
        return Family("log-t", log_density, survival, bounds, lambda s: (math.log(s), math.log(4)))
    return Family(f"log-t (ν = {nu:g})", log_density, survival, (_SIGMA_BOUNDS,), _from_spread)


def _from_spread(spread: float) -> tuple[float]:
    return (math.log(spread),)


def _gamma_log_density(y: Floats, log_mean: float, log_shape: float = 0.0) -> Floats:
    shape, z = math.exp(log_shape), y - log_mean + log_shape
    return np.asarray(shape * z - np.exp(z) - math.lgamma(shape))


def _gamma_survival(y: Floats, log_mean: float, log_shape: float = 0.0) -> Floats:
    return np.asarray(special.gammaincc(math.exp(log_shape), np.exp(y - log_mean + log_shape)))


def _weibull_z(y: Floats, log_scale: float, log_spread: float) -> Floats:
    return np.minimum((y - log_scale) / math.exp(log_spread), 50)


_LOG_NORMAL = Family(
    "log-normal",
    lambda y, mu, s: -(((y - mu) / math.exp(s)) ** 2 + math.log(2 * math.pi)) / 2 - s,
    lambda y, mu, s: special.ndtr((mu - y) / math.exp(s)),
    (_SIGMA_BOUNDS,),
    _from_spread,
)
_GAMMA = Family(
    "gamma",
    _gamma_log_density,
    _gamma_survival,
    (_GAMMA_SHAPE_BOUNDS,),
    lambda spread: (-2 * math.log(spread),),
)
_WEIBULL = Family(
    "Weibull",
    lambda y, m, s: _weibull_z(y, m, s) - np.exp(_weibull_z(y, m, s)) - s,
    lambda y, m, s: np.exp(-np.exp(_weibull_z(y, m, s))),
    (_SIGMA_BOUNDS,),
    _from_spread,
)
_EXPONENTIAL = Family("exponential", _gamma_log_density, _gamma_survival, (), lambda _: ())
