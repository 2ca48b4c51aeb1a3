"""Holds requests until the shared queue releases them, or a limit turns them away."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field

from tie.prediction._forecaster import Forecaster
from tie.prompts._bodies import BLOCK_TOKENS, ParsedRequest
from tie.protocol._capacity import Finish
from tie.router import _responses
from tie.router._detached import Detached
from tie.router._feedback import Feedback
from tie.router._limits import QueueLimits, QueueUsage
from tie.router._metrics import PickerMetrics
from tie.router._reader import INLINE_BYTES
from tie.router._responses import Reply
from tie.scheduling._objective import Objective
from tie.scheduling._request import Request
from tie.scheduling._settings import Settings
from tie.scheduling.cost._model import Prompt
from tie.scheduling.fleet._entry import Entry
from tie.scheduling.fleet._leases import LeaseRequest
from tie.scheduling.fleet._placement import Binding, candidates
from tie.scheduling.fleet._pod import Pod, PodLoad, Serving
from tie.scheduling.fleet._shared_pressure import shared_pressure
from tie.scheduling.fleet._shared_queue import SharedQueue

_TICK_SECONDS = 0.1
_TICKS_PER_HEARTBEAT = 10
_MAX_RETRY_AFTER_SECONDS = 60
#: Stands for the context window, which vLLM fills in.
_NO_MAX_TOKENS = 2**20

_log = logging.getLogger(__name__)


@dataclass(eq=False, slots=True)
class RoutedRequest:
    """One request, for as long as Envoy has it."""

    tenant: str
    objective: Objective = field(default_factory=Objective)
    arrived_at: float = field(default_factory=time.monotonic)
    #: What its earlier attempts took.
    delay: float = 0.0
    is_last_attempt: bool = False
    released_at: float = math.inf
    #: The pod's address, or what to answer in its place.
    decision: asyncio.Future[str | Reply] = field(default_factory=asyncio.Future)
    entry: Entry | None = None
    #: Takes it back from its pod, and says if that is at fault. Set for as long as it is possible.
    recall: Callable[[bool], Coroutine[None, None, None]] | None = None
    #: Its gateway will not say when its answer ends.
    is_detached: bool = False


class Dispatcher:
    """Every request that is passed to `hold` must be passed to `leave`."""

    def __init__(
        self,
        settings: Settings,
        limits: QueueLimits,
        forecaster: Forecaster,
        metrics: PickerMetrics,
    ) -> None:
        self.queue = SharedQueue(settings, BLOCK_TOKENS)
        self.usage: QueueUsage[RoutedRequest] = QueueUsage(limits)
        self.feedback = Feedback(self.queue, forecaster, settings, metrics)
        self._limits, self._metrics = limits, metrics
        #: The held ones, oldest first.
        self._held: dict[RoutedRequest, None] = {}
        self._queued: dict[Entry, RoutedRequest] = {}
        #: Requests that pass through, once there is a pod.
        self._passing: dict[RoutedRequest, Binding] = {}
        self._detached: Detached[RoutedRequest] = Detached()
        self._recalls: set[asyncio.Task[None]] = set()
        self._routed_count = self._turn = 0
        self._started_at, self._left_at = time.monotonic(), -math.inf

    @property
    def idle_seconds(self) -> float:
        return 0.0 if self._routed_count else time.monotonic() - self._left_at

    def hold(self, routed: RoutedRequest, size: int) -> None:
        """From now on it counts against the limits. `queue_up` or `pass_on` comes next."""
        self._routed_count += 1
        routed.tenant = self.usage.tenant_for(routed.tenant)
        self._held[routed] = None
        self.usage.add(routed.tenant, routed, size)
        # One that a pod has room for is not refused, unless it waits to be read with many others.
        if size > INLINE_BYTES and self.usage.requests > 1:
            self._enforce_limits(routed)

    def queue_up(self, routed: RoutedRequest, parsed: ParsedRequest, binding: Binding) -> None:
        if routed not in self._held:
            return
        now, limit = time.monotonic(), parsed.max_tokens or _NO_MAX_TOKENS
        request = Request(
            next(self.queue.tickets),
            routed.arrived_at,
            limit if parsed.runs_to_limit else min(limit, self.feedback.horizon),
            Prompt(parsed.tokens),
            parsed.priority,
            parsed.runs_to_limit,
            max_tokens=limit,
            delay=routed.delay,
        )
        routed.entry = entry = Entry(
            request, routed.tenant, parsed.blocks, parsed.samples, binding, asked=routed.objective
        )
        self._queued[entry] = routed
        self.queue.add(entry, now)
        self.feedback.arrived(entry, parsed)
        self._release()
        self._enforce_limits(routed)
        self.feedback.predict(entry, now)

    def pass_on(self, routed: RoutedRequest, binding: Binding) -> None:
        if routed in self._held:
            self._passing[routed] = binding
            self._release()
            self._enforce_limits(routed)

    def _enforce_limits(self, newcomer: RoutedRequest) -> None:
        while excess := self.usage.excess(newcomer.tenant):
            self._refuse(excess[0], _responses.queue_full(excess[1], self._retry_after()))

    def leave(self, routed: RoutedRequest) -> None:
        if routed.is_detached and routed.entry and routed.entry.placed:
            pod, footprint = routed.entry.placed
            routed.is_detached = False
            self._detached.add(pod.name, routed, footprint.slots, time.monotonic())
            return
        self._routed_count -= 1
        self._left_at = time.monotonic()
        self._unhold(routed, "left")
        routed.decision.cancel()
        self._end(routed)
        self._release()

    def any_pod(self, binding: Binding) -> str | None:
        """For a request of unknown cost: each in turn, of those with room if there are any."""
        pods = candidates(self.queue.pods.values(), binding, time.monotonic())
        pods = [pod for pod in pods if pod.has_room()] or pods
        self._turn += 1
        names = [pod.name for pod in pods] or self.queue.coming(binding)
        return names[self._turn % len(names)] if names else None

    def claim(self, pod: str) -> LeaseRequest:
        known, wants_more = self.queue.pods.get(pod), bool(self.queue.waiting)
        return known.claim(wants_more) if known else LeaseRequest(0, 0, wants_more)

    def hear(self, pod: str, report: PodLoad | None, finishes: Sequence[Finish]) -> None:
        before = self.queue.pods[pod].report.stalled_seconds if pod in self.queue.pods else math.inf
        self.queue.hear(pod, report, now := time.monotonic())
        self.feedback.hear(finishes)
        # Twice in a row: a sidecar that stood still itself may answer before it hears its engine.
        stalled = min(before, report.stalled_seconds) if report else 0.0
        is_idle = report is not None and not (report.requests or finishes)
        self._watch(self.queue.pods[pod], stalled, is_idle, now)
        own_requests = report.requests - report.others_requests if report else 0
        for routed in self._detached.ended(pod, own_requests, now):
            self.leave(routed)
        self._release()

    def describe(self, pod: str, serving: Serving) -> None:
        self.queue.describe(pod, serving)
        if serving.is_asleep and self.queue.in_service(time.monotonic()):
            for routed in self._unanswered(pod):
                self._recall(routed, at_fault=False)
        self._release()

    def lose(self, pod: str) -> None:
        self.queue.lose(pod)
        for routed in self._detached.ended(pod, 0, math.inf):
            self.leave(routed)

    def pressure(self) -> dict[str, float | None]:
        now = time.monotonic()
        return shared_pressure(self.queue, now) | {
            "waiting_requests": len(self._held),
            "oldest_wait_seconds": next((now - routed.arrived_at for routed in self._held), 0.0),
            "idle_seconds": self.idle_seconds if self.idle_seconds < math.inf else None,
            "uptime_seconds": now - self._started_at,
        }

    async def run(self) -> None:
        while True:
            for _ in range(_TICKS_PER_HEARTBEAT):
                await asyncio.sleep(_TICK_SECONDS)
                self.feedback.tick(now := time.monotonic())
                seconds = self._limits.seconds
                while self._held and (oldest := next(iter(self._held))).arrived_at < now - seconds:
                    self._refuse(oldest, _responses.timed_out(seconds, self._retry_after()))
            self.queue.heartbeat(now)

    def _release(self) -> None:
        now = time.monotonic()
        for routed, binding in list(self._passing.items()) if self.queue.pods else ():
            self._decide(routed, self.any_pod(binding) or _responses.NO_POD, "passed")
        for entry in self.queue.releases(now):
            routed = self._queued[entry]
            routed.released_at = now
            self._decide(routed, entry.placed[0].name if entry.placed else _responses.NO_POD)
            self._metrics.wait.observe(now - routed.arrived_at)
            self.feedback.released(entry)

    def _watch(self, pod: Pod, stalled_seconds: float, is_idle: bool, now: float) -> None:
        """A pod hangs in its engine, or in its API server, so that the engine is given nothing."""
        limit = self._limits.stall_seconds
        is_hung = stalled_seconds > limit
        if is_hung and not pod.outlier.is_hung:
            _log.warning(
                "%s is ejected, since its engine has stood still for %g s", pod.name, limit
            )
        pod.outlier.is_hung = is_hung
        if not (is_idle and pod.slots):
            pod.worked_at = now
        if not (is_hung or now - pod.worked_at > limit):
            return
        others = [other for other in self.queue.in_service(now) if other is not pod]
        for routed in self._unanswered(pod.name):
            model = routed.entry.binding.model if routed.entry else ""
            is_stuck = is_hung or now - routed.released_at > limit
            # A request that is slow everywhere has to be left somewhere in the end.
            may_move = not routed.is_last_attempt and any(
                o.serving.may_serve(model) for o in others
            )
            if is_stuck and may_move:
                self._recall(routed, at_fault=not is_hung)

    def _unanswered(self, pod: str) -> list[RoutedRequest]:
        return [
            routed
            for entry, routed in self._queued.items()
            if routed.recall and entry.placed and entry.placed[0].name == pod
        ]

    def _recall(self, routed: RoutedRequest, at_fault: bool) -> None:
        assert routed.recall and routed.entry
        self._recalls.add(task := asyncio.create_task(routed.recall(at_fault)))
        task.add_done_callback(self._recalls.discard)
        routed.recall, routed.entry.failed = None, True

    def _refuse(self, routed: RoutedRequest, reply: Reply) -> None:
        self.queue.traffic.rejected(1, time.monotonic())
        self._decide(routed, reply)
        self._end(routed)

    def _decide(
        self, routed: RoutedRequest, decision: str | Reply, result: str = "released"
    ) -> None:
        self._unhold(routed, decision.result if isinstance(decision, Reply) else result)
        if not routed.decision.done():
            routed.decision.set_result(decision)

    def _unhold(self, routed: RoutedRequest, result: str) -> None:
        if self.usage.discard(routed.tenant, routed):
            del self._held[routed]
            self._passing.pop(routed, None)
            self._metrics.count(routed.tenant, result)

    def _end(self, routed: RoutedRequest) -> None:
        if entry := routed.entry:
            routed.entry = None
            del self._queued[entry]
            self.queue.end(entry)
            self.feedback.ended(entry, time.monotonic())

    def _retry_after(self) -> int:
        """Half of the present wait, by when the queue has moved well on."""
        waited = next((time.monotonic() - routed.arrived_at for routed in self._held), 0.0)
        return min(1 + int(waited / 2), _MAX_RETRY_AFTER_SECONDS)
