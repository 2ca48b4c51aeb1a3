"""Estimates an engine's step costs from the steps that it takes.

A pause, a compilation or a busy neighbour can only make a step slower. So the proportions between
the costs are fitted to the quicker steps of each size, and their level then follows the mean.

Everything else takes a step to make one token for each request in it. With speculative decoding it
makes several, so the costs that are given out are those of a corresponding part of a step.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tie.scheduling.cost._logt import Floats
from tie.scheduling.cost._model import StepCosts

_KEPT_PER_SIZE = 64
#: Once a size has this many steps, it takes one a second, so that it remembers over a minute.
_KEPT_AT_ONCE = 8
#: The steps of a size are represented by the one this far from the quickest.
_QUANTILE = 0.25
#: Sizes that have not come up for this long give way to those that have.
_SIZE_MEMORY_SECONDS = 600.0
_MIN_WEIGHT = 0.1
#: The pull of the default proportions. They settle only what the steps leave open.
_PRIOR_WEIGHT = 0.02
#: A size that is further off than this counts for less.
_USUAL_MISFIT = 0.15
_LEVEL_MEMORY_SECONDS = 60.0
#: No step counts as slower than this many times its estimate.
_MAX_SLOWDOWN = 3.0
_MAX_REFIT_SECONDS = 10.0
#: Tokens and steps are reported a moment apart, so the count starts from this many of each.
_PRIOR_SEQUENCES = 32.0
#: The default proportions, with attention that shows only in contexts of thousands of tokens.
_PRIOR = StepCosts(context=2e-8, prompt_context=1e-9)


class Step(NamedTuple):
    sequences: float
    prompt_tokens: float
    seconds: float
    #: 0 from an older plug-in.
    context: float = 0.0
    prompt_context: float = 0.0

    def at(self, costs: StepCosts) -> float:
        return costs.of(1, self[0], self[1], self[3], self[4])


@dataclass
class _Size:
    steps: deque[Step] = field(default_factory=lambda: deque(maxlen=_KEPT_PER_SIZE))
    kept_at: float = 0.0


class Estimator:
    """Its clock is the time that the engine has worked, so it forgets nothing while idle."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[int, ...], _Size] = {}
        self._fitted: StepCosts | None = None
        self._clock = self._refit_at = 0.0
        #: Recent seconds: as they were, and as the fit would have had them.
        self._taken = self._expected = 1.0
        #: Recent output tokens, and the requests in the steps that made them.
        self._tokens = self._sequences = _PRIOR_SEQUENCES

    @property
    def tokens_per_step(self) -> float:
        """For each request in the step. Steps that only read prompts do not take it below one."""
        return max(1.0, self._tokens / self._sequences)

    @property
    def costs(self) -> StepCosts | None:
        """None until two steps have been alike. One alone may have been a compilation."""
        if self._fitted is None:
            return None
        whole, tokens = self._fitted.times(self._taken / self._expected), self.tokens_per_step
        return whole.for_output(1 / tokens)

    def observe(self, steps: Sequence[Step], tokens: int = 0) -> None:
        """`tokens` are the output of these steps."""
        if sequences := sum(step.sequences for step in steps):
            # No pause, however long, makes it forget everything.
            kept = math.exp(-min(1, sum(step.seconds for step in steps) / _LEVEL_MEMORY_SECONDS))
            self._tokens, self._sequences = kept * self._tokens, kept * self._sequences + sequences
        self._tokens += tokens
        for step in steps:
            self._follow_level(step)
            self._keep(step)
        if steps and self._clock >= self._refit_at:
            self._refit()

    def _follow_level(self, step: Step) -> None:
        if self._fitted is None:
            return
        expected = step.at(self._fitted)
        taken = min(step.seconds, _MAX_SLOWDOWN * expected * self._taken / self._expected)
        kept = math.exp(-taken / _LEVEL_MEMORY_SECONDS)
        self._taken, self._expected = kept * self._taken + taken, kept * self._expected + expected
        self._clock += taken

    def _keep(self, step: Step) -> None:
        key = (
            int(step.sequences).bit_length(),
            (int(step.prompt_tokens).bit_length() + 1) // 2,
            int(step.context / 16_384).bit_length(),
            (int(step.prompt_context / 2**20).bit_length() + 1) // 2,
        )
        size = self._sizes.get(key) or self._sizes.setdefault(key, _Size())
        if len(size.steps) < _KEPT_AT_ONCE or self._clock - size.kept_at >= 1:
            size.steps.append(step)
            size.kept_at = self._clock
            if len(size.steps) == 2:
                self._refit_at = 0.0

    def _refit(self) -> None:
        sizes = [size for size in self._sizes.values() if len(size.steps) > 1]
        if not sizes:
            return
        before = self._fitted
        chosen = np.array([_quick_step(size, before or _PRIOR) for size in sizes])
        self._fitted = _fit(chosen, np.array([self._weight(size) for size in sizes]))
        if before and _differ(chosen, before, self._fitted):
            self._taken = self._expected = 1.0  # The level was making up for a wrong fit.
        self._refit_at = self._clock + min(self._clock / 4, _MAX_REFIT_SECONDS)

    def _weight(self, size: _Size) -> float:
        freshness = math.exp((size.kept_at - self._clock) / _SIZE_MEMORY_SECONDS)
        return math.sqrt(min(1, len(size.steps) / _KEPT_AT_ONCE)) * max(freshness, _MIN_WEIGHT)


def _quick_step(size: _Size, costs: StepCosts) -> Step:
    ordered = sorted(size.steps, key=lambda step: step.seconds / step.at(costs))
    return ordered[int(_QUANTILE * len(ordered))]


def _seconds(steps: Floats, costs: Floats | StepCosts) -> Floats:
    seconds: Floats = costs[0] + steps[:, [0, 1, 3, 4]] @ np.asarray(costs[1:])
    return seconds


def _differ(steps: Floats, old: StepCosts, new: StepCosts) -> bool:
    return bool(np.abs(np.log(_seconds(steps, new) / _seconds(steps, old))).max() > _USUAL_MISFIT)


def _fit(steps: Floats, weights: Floats) -> StepCosts:
    """On logarithms, which keeps each cost positive and lets small steps count like large ones."""
    default = np.array(_PRIOR)

    def misfit(factors: Floats) -> Floats:
        errors = np.log(_seconds(steps, default * np.exp(factors)) / steps[:, 2])
        return np.concatenate([weights * errors, _PRIOR_WEIGHT * (factors[1:] - factors[0])])

    level = np.clip(np.median(np.log(steps[:, 2] / _seconds(steps, default))), -19, 19)
    fit = optimize.least_squares(
        misfit,
        np.full(len(default), level),
        bounds=(-20, 20),
        loss="soft_l1",
        f_scale=_USUAL_MISFIT,
    )
    costs = StepCosts(*(default * np.exp(fit.x)).tolist())
    return costs if steps[:, 3].any() else StepCosts(*costs[:3])
