"""How much may be held, and who is turned away when there is more."""

from collections import Counter
from dataclasses import dataclass
from typing import Generic, TypeVar

from tie.scheduling.fleet._fair_shares import MAX_TENANTS, OTHERS

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class QueueLimits:
    requests: int = 5000
    bytes: int = 256 * 2**20
    seconds: float = 600.0
    #: A pod that makes no progress for this long counts as hung.
    stall_seconds: float = 30.0


class QueueUsage(Generic[_Item]):
    """What each tenant has in the queue, oldest first."""

    def __init__(self, limits: QueueLimits) -> None:
        self.requests = self.bytes = 0
        self._limits = limits
        self._sizes: dict[str, dict[_Item, int]] = {}
        self._bytes: Counter[str] = Counter()

    def depths(self) -> dict[str, int]:
        return {tenant: len(items) for tenant, items in self._sizes.items()}

    def tenant_for(self, tenant: str) -> str:
        return tenant if tenant in self._sizes or len(self._sizes) < MAX_TENANTS else OTHERS

    def add(self, tenant: str, item: _Item, size: int) -> None:
        self._sizes.setdefault(tenant, {})[item] = size
        self._count(tenant, 1, size)

    def discard(self, tenant: str, item: _Item) -> bool:
        """False if it was not held."""
        if item not in self._sizes.get(tenant, ()):
            return False
        self._count(tenant, -1, -self._sizes[tenant].pop(item))
        if not self._sizes[tenant]:
            del self._sizes[tenant], self._bytes[tenant]
        return True

    def excess(self, newcomer: str) -> tuple[_Item, str] | None:
        """The newest request of the tenant with most, and the limit. Ties go against `newcomer`."""
        if self.requests > self._limits.requests:
            tenant = max(self._sizes, key=lambda t: (len(self._sizes[t]), t == newcomer))
            limit = f"{self._limits.requests:,} requests"
        elif self.bytes > self._limits.bytes:
            tenant = max(self._sizes, key=lambda t: (self._bytes[t], t == newcomer))
            limit = f"{self._limits.bytes:,} bytes"
        else:
            return None
        return next(reversed(self._sizes[tenant])), limit

    def _count(self, tenant: str, requests: int, size: int) -> None:
        self.requests += requests
        self.bytes += size
        self._bytes[tenant] += size
