"""How much of its own objective a request takes to a busy pod that other tenants use too.

The shared queue gives tenants equal turns, but a pod knows only objectives. There one tenant's
deadlines would pass another's requests without end, and its pace would leave no time for prompts.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tie.scheduling._objective import Objective


class Use(NamedTuple):
    """What one request adds to its tenant's use of a pod."""

    tenant: str = ""
    #: It has asked for a deadline, be it near or far, and for a faster pace than the model's.
    has_deadline: bool = False
    has_pace: bool = False


@dataclass(slots=True)
class _Sums:
    requests: int = 0
    with_deadline: int = 0
    with_pace: int = 0
    seconds: float = 0.0


class Tenancy:
    def __init__(self) -> None:
        self._tenants: dict[str, _Sums] = {}

    def count(self, use: Use, seconds: float, sign: int) -> None:
        sums = self._tenants.setdefault(use.tenant, _Sums())
        sums.requests += sign
        sums.with_deadline += sign * use.has_deadline
        sums.with_pace += sign * use.has_pace
        sums.seconds += sign * seconds
        if not sums.requests:
            del self._tenants[use.tenant]

    @property
    def with_pace(self) -> int:
        return sum(sums.with_pace for sums in self._tenants.values())

    def granted(
        self, tenant: str, asked: Objective, usual: Objective, step: float, is_behind: bool = False
    ) -> Objective:
        """Never tighter than it `asked`, nor loosened past the model's `usual` objective.

        A tenant that `is_behind` has late requests in the shared queue, and so wants more than its
        share. It may still have little in the pod, since what it sends there passes the others.
        """
        own = math.inf if is_behind else self._tenants.get(tenant, _Sums()).seconds
        others = [sums for name, sums in self._tenants.items() if name != tenant]
        if not others:
            return asked
        passes = any(sums.seconds < own and sums.with_deadline < sums.requests for sums in others)
        # A pace spends the part step / tpot of the pod's time on the steps' fixed cost.
        share = (1 + sum(sums.with_pace > 0 for sums in others)) / (1 + len(others))
        return Objective(
            max(asked.ttft, usual.ttft) if passes else asked.ttft,
            max(asked.tpot, min(usual.tpot, step / share)),
        )
