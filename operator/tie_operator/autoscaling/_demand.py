"""How many replicas a load calls for."""

from collections.abc import Sequence
from typing import NamedTuple

#: Replicas are sized to be this busy. The rest absorbs chance, and growth while a pod loads.
UTILISATION = 0.75
#: The time in which a backlog is to be cleared.
CLEARING_SECONDS = 120.0
#: The most capacity that a backlog may buy, as a share of the arriving work.
BACKLOG_SHARE = 0.5
#: Conversations are given enough replicas to fill this share of their KV caches.
CACHE_SHARE = 0.9


class Demand(NamedTuple):
    """Both parts are in replicas."""

    for_arrivals: float
    for_backlog: float

    @property
    def total(self) -> float:
        return self.for_arrivals + self.for_backlog


def demand(
    arriving: float,
    queues: Sequence[float],
    shared: float,
    target_seconds: float,
    utilisation: float = UTILISATION,
) -> Demand:
    """Queued requests stay in their pod, so a new replica helps only by taking arrivals off it.

    Hence a backlog buys capacity only in proportion to what still arrives: none, if nothing does.
    And one pod's short queue is no help to another's long one. The router's queue, `shared`, is
    another matter: any new replica takes from it.
    """
    excess = sum(max(0.0, seconds - target_seconds) for seconds in queues)
    in_pods = min(excess / CLEARING_SECONDS, BACKLOG_SHARE * arriving)
    in_router = max(0.0, shared - target_seconds * len(queues)) / CLEARING_SECONDS
    return Demand(arriving / utilisation, in_pods + in_router)
