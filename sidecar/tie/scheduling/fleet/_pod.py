"""How full a pod is, as a picker sees it.

A pod's report is always a moment old. So the picker counts its own requests as they go and end, and
takes from reports only what it cannot count.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from tie.scheduling._sliding_max import SlidingMax
from tie.scheduling.cost._model import Limits, StepCosts
from tie.scheduling.fleet._adapters import AdapterTurns
from tie.scheduling.fleet._ejection import Outlier
from tie.scheduling.fleet._leases import LeaseRequest
from tie.scheduling.fleet._sent_prefixes import SentPrefixes
from tie.scheduling.fleet._tenancy import Tenancy, Use

#: A request may take this long to show in a report, or to leave it.
_LAG_SECONDS = 0.5
#: From an answer's end until the next request can start. What ends in this time is sent ahead.
_HANDOVER_SECONDS = 0.1
_RATE_MEMORY_SECONDS = 2.0
_KV_MEMORY_SECONDS = 2.0
#: Prompts that take this long to read keep a pod busy until more can be sent.
_READING_SECONDS = 1.5
#: A request that would start first may pass this much more of them, many of which may be late.
_PASSED_READING_SECONDS = 6.0
_LEAST_READING_RATE = 0.05
#: For a request with a reason, a pod may be filled this far past full. Then it is overloaded.
STRETCH = 1.25


class PodLoad(NamedTuple):
    """All the engines of a pod together. An older sidecar gives only the first two."""

    limits: Limits
    requests: int = 0
    costs: StepCosts | None = None
    #: What the running requests hold, and the waiting ones will.
    kv_tokens: float = 0.0
    #: Of the waiting prompts.
    unread_tokens: float = 0.0
    #: The part of the pod that this picker may fill, and the slots that other pickers have taken.
    share: float = 1.0
    others_requests: int = 0
    #: 0 without LoRA.
    max_loras: int = 0
    #: Those that pickers have sent, oldest first, and whether another picker has.
    adapters: Mapping[str, bool] = {}
    #: What its conversations need, in KV caches. 0 unless it is protecting its cache.
    cache_demand: float = 0.0
    #: For how long an engine has had running requests and taken no step, or has been silent.
    stalled_seconds: float = 0.0


class Serving(NamedTuple):
    """What vLLM itself says of the pod."""

    is_asleep: bool = False
    #: Each name, with its path if it is an adapter. None if vLLM does not tell.
    models: Mapping[str, str | None] | None = None

    def may_serve(self, model: str) -> bool:
        return not model or self.models is None or model in self.models


class Footprint(NamedTuple):
    """What one request is expected to take."""

    slots: int
    kv_tokens: float
    unread_tokens: float
    seconds: float
    adapter: str = ""
    use: Use = Use()


class Pod:
    def __init__(self, name: str, limits: Limits, block_tokens: int) -> None:
        self.name = name
        self.prefixes = SentPrefixes(block_tokens)
        self.report, self.serving, self.outlier = PodLoad(limits), Serving(), Outlier()
        self._adapters = AdapterTurns()
        #: Sums over this picker's unfinished requests.
        self.slots, self.seconds = 0, 0.0
        self._kv_tokens = 0.0
        self.tenancy = Tenancy()
        #: Of the last request for which it had room. In a full pod, that one is likely to wait.
        self._last_seconds = 0.0
        #: Real KV tokens for each estimated one. Images raise it, and shared prefixes lower it.
        self._kv_scale = 1.0
        #: Requests that no picker counts: they came directly, or their picker has died.
        self._strays = 0
        self._unread_tokens = 0.0
        self._sent: deque[tuple[float, float]] = deque(maxlen=4096)
        self._counted, self._unexplained = SlidingMax(), SlidingMax()
        self._peak_slots = self._ended = 0
        self._ending_rate = 0.0
        self._heard_at = -math.inf
        #: When it last had work in its engine, or had been given none.
        self.worked_at = math.inf

    @property
    def requests(self) -> int:
        """Whoever sent them."""
        return self.slots + self.report.others_requests + self._strays

    @property
    def unread_seconds(self) -> float:
        costs = self.report.costs
        return self._unread_tokens * costs.prompt_token if costs else 0.0

    @property
    def cache_demand(self) -> float:
        """With the prompts that are too new for its report."""
        sent = self._unread_tokens - self.report.unread_tokens
        return self.report.cache_demand + sent / self.report.limits.kv_tokens

    def reading_rate(self, tpot: float) -> float:
        """The part of its time that is left for prompts while its answers keep this pace."""
        costs = self.report.costs
        decoding = costs.of(1, self.requests, 0, self.report.kv_tokens) if costs else 0.0
        return max(1 - decoding / tpot, _LEAST_READING_RATE)

    def claim(self, wants_more: bool) -> LeaseRequest:
        return LeaseRequest(self._filled(0), self.slots, wants_more, self._adapters.own)

    def has_room(self, stretch: float = 1.0, extra_seconds: float = 0.0) -> bool:
        """One request is always let through, so no other traffic can shut a picker out."""
        if self.serving.is_asleep:
            return False
        share = self.report.share
        return not self.slots or (
            self._filled(share * self._strays) < stretch * share
            and self.unread_seconds < _READING_SECONDS + extra_seconds
        )

    def has_room_at_a_pinch(self) -> bool:
        return self.has_room(STRETCH, _PASSED_READING_SECONDS)

    def would_start_first(self, seconds: float) -> bool:
        """Its sidecar would put a request of this cost ahead of one that waits there."""
        is_cheaper = self.report.costs is not None and seconds < self._last_seconds
        return is_cheaper and self.requests < self.report.limits.slots

    def has_slots(self) -> bool:
        return not self.serving.is_asleep and self.requests < STRETCH * self.report.limits.slots

    def is_busy(self, tokens: float) -> bool:
        return self.unread_seconds > _READING_SECONDS / 2 or not self.starts_at_once(tokens)

    def adapter(self, model: str) -> str:
        """Empty for a base model, and where no limit on adapters is known."""
        models = self.serving.models
        return model if self.report.max_loras and models and models.get(model) else ""

    def admits(self, model: str, is_idle: bool) -> bool:
        max_loras, slots = self.report.max_loras, self.report.limits.slots
        return not self.adapter(model) or self._adapters.admits(model, max_loras, slots, is_idle)

    def starts_at_once(self, tokens: float) -> bool:
        limits = self.report.limits
        held = self._kv_tokens * self.requests / max(1, self.slots)
        return self.requests < limits.slots and (
            self._kv_scale * (held + limits.kv_layout.held(tokens)) <= limits.kv_tokens
        )

    def add(self, footprint: Footprint, now: float) -> None:
        if self.has_room():
            self._last_seconds = footprint.seconds
        self._count(footprint, 1)
        self._peak_slots = max(self._peak_slots, self.slots)
        self._unread_tokens += footprint.unread_tokens
        self._sent.append((now, footprint.unread_tokens))
        if footprint.adapter:
            self._adapters.add(footprint.adapter)

    def remove(self, footprint: Footprint) -> None:
        self._count(footprint, -1)
        self._ended += footprint.slots
        if footprint.adapter:
            self._adapters.remove(footprint.adapter)

    def hear(self, report: PodLoad, now: float) -> None:
        seconds, self._heard_at, self.report = now - self._heard_at, now, report
        self._adapters.follow(report.adapters)
        self._counted.add(self._peak_slots + report.others_requests, now)
        counted = self._counted.highest(since=now - _LAG_SECONDS)
        # Held for a while, or requests on their way to the pod would pass for strays that ended.
        self._unexplained.add(max(0, report.requests - counted), now)
        self._strays = int(self._unexplained.highest(since=now - _LAG_SECONDS))
        while self._sent and self._sent[0][0] < now - _LAG_SECONDS:
            self._sent.popleft()
        self._unread_tokens = report.unread_tokens + sum(tokens for _, tokens in self._sent)
        if seconds > 0:
            kept = math.exp(-seconds / _RATE_MEMORY_SECONDS)
            self._ending_rate = kept * self._ending_rate + (1 - kept) * self._ended / seconds
            self._follow_kv(report, min(1.0, seconds / _KV_MEMORY_SECONDS))
        self._peak_slots, self._ended = self.slots, 0

    def _follow_kv(self, report: PodLoad, weight: float) -> None:
        """Only while the report and the count are of about the same requests."""
        alike = abs(report.requests - self.requests) <= self.requests / 4
        if alike and report.kv_tokens and self._kv_tokens > 0:
            scale = (report.kv_tokens / report.requests) / (self._kv_tokens / self.slots)
            self._kv_scale += weight * (scale - self._kv_scale)

    def _filled(self, strays: float) -> float:
        limits, slots = self.report.limits, self.slots + strays
        spare = min(limits.slots, 1 + int(self._ending_rate * _HANDOVER_SECONDS))
        kv_tokens = self._kv_scale * self._kv_tokens * slots / max(1, self.slots)
        if self.report.cache_demand:  # Its sidecar decides what enters the cache.
            kv_tokens = 0.0
        return max(slots / (limits.slots + spare), kv_tokens / limits.kv_tokens)

    def _count(self, footprint: Footprint, sign: int) -> None:
        self.slots += sign * footprint.slots
        self._kv_tokens += sign * footprint.kv_tokens
        self.seconds += sign * footprint.seconds
        self.tenancy.count(footprint.use, footprint.seconds, sign)
        if not self.slots:
            self._kv_tokens = self.seconds = 0.0
