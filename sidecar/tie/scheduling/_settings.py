"""What a user can tune about the order. Standard library only: the operator reads it too."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from tie._errors import TieError
from tie.scheduling._objective import Objective

Policy = Literal["tie", "sept", "latency", "fcfs"]
POLICIES: tuple[Policy, ...] = get_args(Policy)
Cost = Literal["measured", "output"]
COSTS: tuple[Cost, ...] = get_args(Cost)

DEFAULT_NU = 3.5


@dataclass(frozen=True)
class Settings:
    """The scheduling rule, with the paper's defaults."""

    policy: Policy = "tie"
    #: Degrees of freedom of the log-t. None takes the predictor's.
    nu: float | None = None
    #: CVaR averages the lengths above this quantile.
    alpha: float = 0.9
    #: β = clamp(beta_slope · waiting / requests that run at once, beta_min, beta_max).
    beta_slope: float = 0.1
    beta_min: float = 0.1
    beta_max: float = 0.5
    #: A score shrinks by `ageing_factor` for every `ageing_seconds` waited. 1 turns ageing off.
    ageing_factor: float = 0.9
    ageing_seconds: float = 30.0
    #: A request that has waited this long goes next in its priority class.
    max_wait_seconds: float | None = None
    #: What a score counts: engine time, or output tokens alone as the paper does.
    cost: Cost = "measured"
    #: The objective: the time to the first token, and the mean time for each later one.
    ttft_seconds: float | None = None
    tpot_seconds: float | None = None
    #: Admit no more conversations than the KV cache can keep.
    protect_cache: bool = False

    @property
    def objective(self) -> Objective:
        return Objective.of(self.ttft_seconds, self.tpot_seconds)

    def __post_init__(self) -> None:
        self._require("policy", self.policy in POLICIES, f"one of {', '.join(POLICIES)}")
        self._require("cost", self.cost in COSTS, f"one of {', '.join(COSTS)}")
        self._require("nu", self.nu is None or 1 <= self.nu <= 1000, "from 1 to 1000")
        self._require("alpha", 0 < self.alpha < 1, "above 0 and below 1")
        self._require("beta_slope", 0 <= self.beta_slope < math.inf, "0 or more")
        self._require("beta_min", 0 <= self.beta_min <= 10, "from 0 to 10")
        self._require("beta_max", self.beta_min <= self.beta_max <= 10, "from beta-min to 10")
        self._require("ageing_factor", 0 < self.ageing_factor <= 1, "above 0 and at most 1")
        self._require("ageing_seconds", 0 < self.ageing_seconds < math.inf, "above 0")
        for name in ("max_wait_seconds", "ttft_seconds", "tpot_seconds"):
            seconds = getattr(self, name)
            self._require(name, seconds is None or 0 < seconds < math.inf, "above 0")

    def _require(self, field: str, holds: bool, rule: str) -> None:
        if not holds:
            raise TieError(f"{field.replace('_', '-')} must be {rule}, not {getattr(self, field)}")
