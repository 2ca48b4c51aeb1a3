"""What each policy makes of a predicted length. The lowest score is admitted first."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tie.scheduling._logt import inverse_mean, moments
from tie.scheduling._settings import Settings


class Score(NamedTuple):
    """`base + β · risk`, in tokens. The parts stay apart because β moves with the queue."""

    base: float
    risk: float = 0.0


def beta(settings: Settings, waiting: int, slots: int) -> float:
    return min(settings.beta_max, max(settings.beta_min, settings.beta_slope * waiting / slots))


def unpredicted(settings: Settings, limit: float) -> Score:
    """The highest score that a prediction could give, so that no news never jumps the queue."""
    if settings.policy == "fcfs":
        return Score(1.0)
    return Score(limit, limit if settings.policy == "tie" else 0.0)


def predicted(
    settings: Settings, mu: ArrayLike, sigma: ArrayLike, limit: ArrayLike, nu: float
) -> tuple[list[Score], list[float]]:
    """Each request's score, and its expected length."""
    expected, cvar = moments(mu, sigma, limit, nu, settings.alpha)
    base, risk = expected, np.zeros_like(expected)
    if settings.policy == "tie":
        risk = cvar
    elif settings.policy == "latency":
        # Smith's rule. The root keeps the order and brings the score back to tokens, so that
        # ageing moves it as fast as the other policies' scores.
        base = np.sqrt(expected / inverse_mean(mu, sigma, limit, nu))
    elif settings.policy == "fcfs":
        base = np.ones_like(expected)
    return list(map(Score, base.tolist(), risk.tolist())), expected.tolist()
