"""What each policy makes of a request's cost. The lowest score is admitted first."""

import math
from typing import NamedTuple

from tie.scheduling._cost import Prices, Prompt
from tie.scheduling._forecast import Forecast
from tie.scheduling._settings import Settings


class Score(NamedTuple):
    """`base + β · risk`. The parts stay apart because β moves with the queue."""

    base: float
    risk: float = 0.0


def beta(settings: Settings, waiting: int, concurrency: float) -> float:
    wanted = settings.beta_slope * waiting / concurrency
    return min(settings.beta_max, max(settings.beta_min, wanted))


def score(settings: Settings, prices: Prices, prompt: Prompt, forecast: Forecast) -> Score:
    def cost(length: float, square: float) -> float:
        return length if settings.cost == "output" else prices.seconds(prompt.work(length, square))

    if settings.policy == "fcfs":
        return Score(1.0)
    expected = cost(forecast.mean, forecast.mean_square)
    if settings.policy == "tie":
        # Cost rises with length, so the costliest outcomes are the longest.
        return Score(expected, cost(forecast.tail, forecast.tail_square))
    if settings.policy == "latency":
        # Smith's rule. The root keeps the order, and lets an answer twice as long score twice as
        # high, so that ageing moves it as fast as the other policies' scores.
        return Score(math.sqrt(expected / forecast.mean_inverse))
    return Score(expected)
