"""The traffic: made-up patterns of chat, or a trace. Loads are in replicas kept fully busy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tie.scheduling.cost._forecast import Forecast, exactly
from tie.scheduling.cost._logt import Floats
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._job import EngineModel
from tie.simulator._workload import Workload

_LIMITS = Limits(slots=64, kv_tokens=400_000, step_tokens=8192)
#: 30 tokens a second for each request.
CHAT_POD = EngineModel(_LIMITS, StepCosts(1 / 30, 0, 0))
REPLICA_RATE = _LIMITS.slots / CHAT_POD.costs.step

_MEAN_LENGTH = 300.0
# The spread of ln(length) that a prompt reveals, and the spread that it does not.
_PREDICTABLE, _UNPREDICTABLE = 0.7, 0.8
_TRACE_LOAD = 4.0
_MINUTE = 60


@dataclass(frozen=True)
class Scenario:
    name: str
    pod: EngineModel
    #: Its rows are in order of arrival.
    workload: Workload
    arrivals: Sequence[float]
    #: None where only typical answers are known.
    forecasts: Sequence[Forecast] | None
    #: For each second.
    load: Floats


@dataclass(frozen=True)
class Pattern:
    seconds: int
    #: The load at each second, if answers had the usual length.
    load: Callable[[Floats], Floats]
    #: How many times the usual length they have.
    length_factor: Callable[[Floats], Floats] = np.ones_like


def _during(start: float, end: float, inside: float, outside: float) -> Callable[[Floats], Floats]:
    return lambda t: np.where((start <= t) & (t < end), inside, outside)


PATTERNS = {
    "step": Pattern(3600, _during(900, 2700, inside=6, outside=2)),
    # A day's wave, in four hours.
    "daily": Pattern(14400, lambda t: 4.5 - 3.5 * np.cos(2 * np.pi * t / 14400)),
    # One minute in every ten at three times the load.
    "bursts": Pattern(3600, lambda t: _during(300, 360, inside=9, outside=3)(t % 600)),
    # The request rate stays, and the answers grow threefold.
    "shift": Pattern(3600, lambda t: np.full_like(t, 2), _during(900, 3600, inside=3, outside=1)),
}


def from_pattern(name: str, seed: int) -> Scenario:
    """Poisson arrivals, log-normal lengths, and predictions that are right on average."""
    pattern, random = PATTERNS[name], np.random.default_rng(seed)
    seconds = np.arange(pattern.seconds, dtype=float)
    counts = random.poisson(pattern.load(seconds) * REPLICA_RATE / _MEAN_LENGTH)
    size = int(counts.sum())
    arrivals = np.sort(np.repeat(seconds, counts) + random.random(size))

    def unit_mean(spread: float) -> Floats:
        return random.lognormal(-(spread**2) / 2, spread, size)

    predictions = _MEAN_LENGTH * pattern.length_factor(arrivals) * unit_mean(_PREDICTABLE)
    lengths = np.minimum(np.ceil(predictions * unit_mean(_UNPREDICTABLE)), _LIMITS.kv_tokens)
    workload = Workload(lengths.astype(int).tolist(), [0] * size, [math.inf] * size)
    forecasts = list(map(exactly, predictions.tolist()))
    load = pattern.load(seconds) * pattern.length_factor(seconds)
    return Scenario(name, CHAT_POD, workload, arrivals.tolist(), forecasts, load)


def from_trace(
    name: str,
    times: Sequence[float],
    lengths: Sequence[int],
    prompt_tokens: Sequence[int],
    pod: EngineModel | None = None,
    blocks: Sequence[tuple[int, ...]] = (),
) -> Scenario:
    """As it was recorded. With no `pod`, their speed is set for a mean load of four replicas."""
    rows = np.argsort(times, kind="stable").tolist()
    answers, prompts = (np.take(column, rows).tolist() for column in (lengths, prompt_tokens))
    prefixes = [blocks[row] for row in rows] if any(blocks) else ()
    workload, arrivals = Workload(answers, prompts, [math.inf] * len(rows), prefixes), sorted(times)
    seconds = math.floor(arrivals[-1]) + 1
    if not pod:
        pod = EngineModel(_LIMITS, StepCosts())
        slowdown = _TRACE_LOAD * workload.capacity(pod) * seconds / len(rows)
        pod = replace(pod, costs=pod.costs.times(slowdown))
    costs = [pod.prices.seconds(work) for work in workload.works(pod)]
    by_minute = np.bincount(np.floor_divide(arrivals, _MINUTE).astype(int), costs) / _MINUTE
    return Scenario(name, pod, workload, arrivals, None, by_minute.repeat(_MINUTE)[:seconds])
