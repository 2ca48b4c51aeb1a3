"""What the sidecar remembers of a request. The prompt is not part of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Request:
    ticket: int
    #: On the engine's clock.
    arrived_at: float
    #: Where its length is censored: `max_tokens` or the predictor's horizon, whichever is less.
    limit: float
    #: Its engine's handler. Called once a batch, with all of that engine's requests in it.
    on_prediction: Callable[[Sequence["Request"]], None]
    replayed: bool = False
    generated: int = 0
    #: The work it is thought to be, in tokens.
    expected: float = 0.0
    mu: float = math.nan
    sigma: float = math.nan

    @property
    def has_prediction(self) -> bool:
        return not math.isnan(self.mu)
