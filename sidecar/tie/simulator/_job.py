"""A simulated request, and the simulated engine's settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from tie.scheduling._objective import Objective
from tie.scheduling.cost._model import Limits, Prices, StepCosts

_NO_OBJECTIVE = Objective()


@dataclass(frozen=True)
class EngineModel:
    limits: Limits = field(default_factory=lambda: Limits(slots=64))
    costs: StepCosts = field(default_factory=lambda: StepCosts(sequence=0, prompt_token=0))
    #: The predictor's time for one request.
    prediction_seconds: float = 0.0
    #: The size of the blocks that jobs name.
    block_tokens: int = 16
    #: The hardware's own time for a step, where `costs` only approximate it. It takes the last four
    #: arguments of `StepCosts.of`.
    step_seconds: Callable[[float, float, float, float], float] | None = None

    @property
    def prices(self) -> Prices:
        return Prices(self.costs, self.limits)

    def seconds(self, sequences: int, read: int, context: float, prompt_context: float) -> float:
        if self.step_seconds:
            return self.step_seconds(sequences, read, context, prompt_context)
        return self.costs.of(1, sequences, read, context, prompt_context)


@dataclass(slots=True, eq=False)
class Job:
    #: Its row of the trace, by which its prediction is found.
    row: int
    arrived: float
    length: int
    prompt_tokens: int = 0
    #: Where predictions of its length are censored.
    limit: float = 2048
    #: Its prompt's whole blocks. Each id stands for a block with all before it.
    blocks: tuple[int, ...] = ()
    #: In a closed loop it arrives `pause` seconds after this other one has finished.
    follows: "Job | None" = None
    pause: float = 0.0
    #: Its own, where it has one.
    objective: Objective = _NO_OBJECTIVE
    priority: int = 0
    #: For a router's fair shares.
    tenant: str = ""
    #: How long a router had held it.
    delay: float = 0.0
    admitted: float = math.nan
    first_token: float = math.nan
    finished: float = math.nan
    #: Prompt tokens that it found in the prefix cache.
    cached: int = 0
    #: Output tokens as of its last preemption.
    generated: int = 0
