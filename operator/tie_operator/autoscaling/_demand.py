"""How many replicas a load calls for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

#: Replicas are sized to be this busy. The rest absorbs chance, and growth while a pod loads.
UTILISATION = 0.75
#: The time in which a backlog is to be cleared.
CLEARING_SECONDS = 120.0
#: The most capacity that a backlog may buy, as a share of the arriving work.
BACKLOG_SHARE = 0.5


@dataclass(frozen=True)
class Pressure:
    """What one sidecar reports. Tokens are predicted ones."""

    waiting_tokens: float
    running_tokens: float
    arriving_tokens_per_second: float
    #: None until the replica has generated anything.
    busy_tokens_per_second: float | None


class Demand(NamedTuple):
    """Both parts are in replicas."""

    for_arrivals: float
    for_backlog: float

    @property
    def total(self) -> float:
        return self.for_arrivals + self.for_backlog


def queue_seconds(pressures: Sequence[Pressure], rate: float) -> float:
    return sum(pod.waiting_tokens for pod in pressures) / (len(pressures) * rate)


def excess_tokens(pressures: Sequence[Pressure], rate: float, target_seconds: float) -> float:
    """Work beyond the target. One pod's short queue is no help to another's long one."""
    return sum(max(0.0, pod.waiting_tokens - target_seconds * rate) for pod in pressures)


def demand(arriving: float, excess: float, rate: float) -> Demand:
    """Queued requests stay in their pod, so a new replica helps only by taking arrivals off it.

    Hence a backlog buys capacity only in proportion to what still arrives: none, if nothing does.
    """
    clearing = min(excess / CLEARING_SECONDS, BACKLOG_SHARE * arriving)
    return Demand(arriving / (UTILISATION * rate), clearing / rate)
