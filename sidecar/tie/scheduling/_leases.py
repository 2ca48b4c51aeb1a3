"""How pickers split one pod, so that together they do not overfill it."""

from typing import NamedTuple

#: A picker that is silent for this long is taken to be gone.
LEASE_SECONDS = 3.0
MAX_PICKERS = 32


class Claim(NamedTuple):
    #: The part of the pod that the picker's requests fill, and the slots that they take.
    held: float
    requests: int
    #: It has a queue.
    wants_more: bool


class _Lease(NamedTuple):
    claim: Claim
    share: float
    until: float


class Leases:
    """A share grows only into what the others have both been told to give up, and vacated."""

    def __init__(self) -> None:
        self._leases: dict[str, _Lease] = {}

    def renew(self, picker: str, claim: Claim, now: float) -> tuple[float, int]:
        """The part of the pod that it may fill, and the slots that other pickers have taken."""
        self._leases = {
            name: lease
            for name, lease in self._leases.items()
            if lease.until > now and name != picker
        }
        others = list(self._leases.values())
        taken = sum(max(lease.share, lease.claim.held) for lease in others)
        share = max(0.0, min(_fair_share(claim, [lease.claim for lease in others]), 1 - taken))
        if len(others) < MAX_PICKERS:
            self._leases[picker] = _Lease(claim, share, now + LEASE_SECONDS)
        return share, sum(lease.claim.requests for lease in others)


def _fair_share(claim: Claim, others: list[Claim]) -> float:
    """Max-min fairness. What nobody needs is split evenly, ready for the next arrival."""
    needs = sorted(map(_need, [claim, *others]))
    if sum(needs) <= 1:
        return _need(claim) + (1 - sum(needs)) / len(needs)
    left, level = 1.0, 0.0
    for served, need in enumerate(needs):
        level = left / (len(needs) - served)
        if need >= level:
            break
        left -= need
    return min(_need(claim), level)


def _need(claim: Claim) -> float:
    return 1.0 if claim.wants_more else min(claim.held, 1.0)
