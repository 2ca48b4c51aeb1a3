"""What the scheduler knows of a request. The prompt's text is not part of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tie.scheduling._objective import Objective
from tie.scheduling.cost._forecast import Forecast, exactly
from tie.scheduling.cost._logt import Floats, remaining
from tie.scheduling.cost._model import Prompt, Work

_NOTHING_YET, _NO_OBJECTIVE = exactly(1), Objective()


@dataclass(slots=True, eq=False)
class Request:
    ticket: int
    #: On the engine's clock.
    arrived_at: float
    #: Where its length is censored: `max_tokens` or the horizon, whichever is less.
    limit: float
    prompt: Prompt = field(default_factory=Prompt)
    priority: int = 0
    #: The limit is its length, as with `ignore_eos` or a pooling model.
    runs_to_limit: bool = False
    #: It arrived before the sidecar was listening, so it is no new work.
    replayed: bool = False
    #: With it, the limit follows the horizon. With 0 it stays.
    max_tokens: int = 0
    generated: int = 0
    #: The predicted log-t, once there is one.
    mu: float = math.nan
    sigma: float = math.nan
    #: Its length: as predicted, or else as is typical.
    forecast: Forecast = _NOTHING_YET
    predicted: bool = False
    #: What it is expected to ask of the engine, from start to end.
    work: Work = field(default_factory=Work)
    objective: Objective = _NO_OBJECTIVE
    #: What it had waited before it arrived here, which counts against its objective.
    delay: float = 0.0
    #: By these two its conversation is known. Each id stands for a block with all before it.
    blocks: Sequence[int] = ()
    session: int = 0
    #: Of its prompt, what earlier turns had had read and the cache had lost by its admission.
    reread_tokens: int = 0
    is_admitted: bool = False
    #: Prompt tokens that are left to read. At least 1 until its first token.
    unread: int = 0
    first_token_at: float = math.nan
    #: The time for a token that its answer is paced by. One that is late already has none.
    tpot: float = math.inf
    #: Its answer has been let fall behind, so that others' first tokens could be on time.
    has_lent: bool = False

    @property
    def deadline(self) -> float:
        """For its first token."""
        return self.arrived_at - self.delay + self.objective.ttft

    def result(self, finished_at: float) -> str | None:
        """None with no objective, with no word of its first token, or if its client left early."""
        if not self.objective.is_set or (self.generated and math.isnan(self.first_token_at)):
            return None
        if math.isnan(self.first_token_at):
            return "missed_ttft" if finished_at > self.deadline else None
        waited = self.first_token_at - self.arrived_at + self.delay
        return self.objective.result(waited, finished_at - self.first_token_at, self.generated)


def distributions(requests: Sequence[Request]) -> tuple[Floats, Floats, Floats]:
    mu, sigma, limit = np.array([(r.mu, r.sigma, r.limit) for r in requests]).reshape(-1, 3).T
    return mu, sigma, limit


def tokens_left(running: Sequence[Request], nu: float) -> list[float]:
    """The output that each is still expected to make."""
    known = [request for request in running if not math.isnan(request.mu)]
    if not known:
        return list(map(_guess_left, running))
    left = iter(remaining(*distributions(known), [r.generated for r in known], nu).tolist())
    return [_guess_left(r) if math.isnan(r.mu) else next(left) for r in running]


def _guess_left(request: Request) -> float:
    """One that has outrun its forecast is not about to end, unless its limit says so."""
    mean, done = request.forecast.mean, request.generated
    return max(0.0, min(request.limit - done, max(mean - done, mean / 2)))
