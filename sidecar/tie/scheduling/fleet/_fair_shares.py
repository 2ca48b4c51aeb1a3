"""Whose turn it is: tenants share engine time equally, and an idle one's share goes to the rest."""

import math
from dataclasses import dataclass

#: Further tenants are served together, under this name.
OTHERS = "(others)"
MAX_TENANTS = 256


@dataclass(slots=True)
class _Account:
    seconds: float
    waiting: int = 0
    unsettled: int = 0


class FairShares:
    """Start-time fair queueing: of the tenants that wait, the one served least goes next.

    A tenant saves nothing up while it is idle. It joins level with whoever went last.
    """

    def __init__(self) -> None:
        self._accounts: dict[str, _Account] = {}
        self._level = 0.0

    def __contains__(self, tenant: str) -> bool:
        return tenant in self._accounts

    def account_for(self, tenant: str) -> str:
        return tenant if tenant in self._accounts or len(self._accounts) < MAX_TENANTS else OTHERS

    def arrive(self, tenant: str) -> None:
        account = self._accounts.setdefault(tenant, _Account(self._level))
        if not account.waiting:
            account.seconds = max(account.seconds, self._level)
        account.waiting += 1
        account.unsettled += 1

    def in_turn(self, credit: float = math.inf) -> list[str]:
        """Without those that have had over `credit` seconds more than the first."""
        served = {name: one.seconds for name, one in self._accounts.items() if one.waiting}
        most = min(served.values(), default=0) + credit
        return sorted((name for name in served if served[name] <= most), key=served.__getitem__)

    def withdraw(self, tenant: str) -> None:
        self._accounts[tenant].waiting -= 1

    def release(self, tenant: str, seconds: float) -> None:
        """`seconds` is an estimate, which `settle` corrects."""
        account = self._accounts[tenant]
        self._level = max(self._level, account.seconds)
        account.waiting -= 1
        account.seconds += seconds

    def settle(self, tenant: str, extra_seconds: float = 0.0) -> None:
        """Once for each arrival. A tenant with nothing unsettled is forgotten."""
        account = self._accounts[tenant]
        account.seconds += extra_seconds
        account.unsettled -= 1
        if not account.unsettled:
            del self._accounts[tenant]
