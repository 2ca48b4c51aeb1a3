"""Turns one model's pressure into a steady replica count, with the reason for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from tie.scheduling._sliding_max import SlidingMax
from tie_operator.autoscaling._bursts import Bursts
from tie_operator.autoscaling._decision import Decision
from tie_operator.autoscaling._demand import CACHE_SHARE, UTILISATION, demand
from tie_operator.autoscaling._headroom import Headroom
from tie_operator.autoscaling._load import LoadEstimator, ModelLoad
from tie_operator.autoscaling._pressure import PodPressure, RouterPressure
from tie_operator.autoscaling._scale_to_zero import ScaleToZero
from tie_operator.resource._spec import Autoscaling

#: Demand within this share of the current count changes nothing.
TOLERANCE = 0.1
#: The time constant of the average that keeps chance arrivals from buying replicas.
SMOOTHING_SECONDS = 30.0
#: A load below this, in replicas, is none.
_NO_LOAD = 1e-3


class _Average:
    def __init__(self) -> None:
        self._value, self._updated = 0.0, -math.inf

    def add(self, value: float, now: float) -> float:
        kept = math.exp((self._updated - now) / SMOOTHING_SECONDS)
        self._value, self._updated = kept * self._value + (1 - kept) * value, now
        return self._value


class Scaler:
    def __init__(self, replicas: int, now: float) -> None:
        # The past is unknown after a restart, so the window opens as if all had just been needed.
        self._wanted = SlidingMax()
        self._wanted.add(replicas, now)
        self._bursts = Bursts()
        self._estimator = LoadEstimator()
        self._to_zero = ScaleToZero(now)
        self._arriving, self._caches = _Average(), _Average()
        #: Set while the pods have an objective.
        self._headroom: Headroom | None = None
        self._asked_for = replicas

    def decide(
        self,
        policy: Autoscaling,
        pods: Sequence[PodPressure | None],
        current: int,
        now: float,
        pickers: Sequence[RouterPressure | None] = (),
    ) -> Decision:
        """`pods` and `pickers` are the ready ones, None if silent. `current` has loading pods."""
        known = [pod for pod in pods if pod is not None]
        reading = self._estimator.read(known, [each for each in pickers if each])
        busy, window = reading.has_work or len(known) < current, policy.scale_down_seconds
        idle = self._to_zero.is_due(pickers, awake=current > 0, busy=busy, window=window, now=now)
        if idle and policy.min_replicas == 0:
            return Decision(0, "Asleep", "No request is waiting. The next one starts a replica.", 0)
        if known:
            average = self._arriving.add(reading.offered, now)
            self._learn(reading, average / len(known), self._asked_for > len(pods), now)
            behind = reading.are_behind(policy.target_queue_seconds)
            # A burst is not over while the router holds it for the replicas that are loading.
            latest = math.inf if behind and reading.shared else reading.offered
            self._bursts.observe(latest, average, behind, current > len(pods), now)
            decision = self._recommend(policy, reading, average, behind, current)
            decision = _for_conversations(decision, self._caches.add(reading.caches, now), current)
            self._asked_for = decision.replicas
        elif reading.has_work and not pods:
            load = max(1, demand(0, [], reading.shared, policy.target_queue_seconds).total)
            why = "Requests wait in the router for a first replica."
            decision = Decision(max(current, _whole(load)), "Waking", why, load)
        else:
            decision = Decision(current, "PressureUnknown", "No replica reports its pressure.", 0)
        if None in pickers:
            decision = decision.held(max(current, 1), "PressureUnknown", "a picker gave no reading")
        if unknown := len(pods) - len(known) + reading.unrated:
            why = f"{unknown} of {len(pods)} sidecars gave no reading"
            decision = decision.held(current, "PressureUnknown", why)
        if unknown or not known:
            decision = replace(decision, load=max(decision.load, current))
        decision = self._stabilise(decision, window, current, now)
        if policy.min_replicas == 0:
            decision = decision.held(1, "Stabilising", f"it was in use within the last {window} s")
        low, high = policy.min_replicas, policy.max_replicas
        decision = decision.limited(max(decision.replicas, low), "AtMinimum", f"At least {low}.")
        decision = decision.limited(min(decision.replicas, high), "AtMaximum", f"At most {high}.")
        if self._headroom and self._headroom.is_unattainable:
            why = (
                f"{self._headroom.unattainable_share:.0%} of requests would miss the objectives "
                "even on an idle replica. Loosen them, or use faster hardware."
            )
            return replace(decision, unattainable=why)
        return decision

    @property
    def _utilisation(self) -> float:
        if self._headroom and not self._headroom.is_unattainable:
            return self._headroom.utilisation
        return UTILISATION

    def _learn(self, pods: ModelLoad, busy: float, is_short: bool, now: float) -> None:
        if pods.results:
            self._headroom = self._headroom or Headroom(now)
            self._headroom.observe(pods.results, busy, is_short, now)
        elif pods.arriving:
            self._headroom = None

    def _recommend(
        self, policy: Autoscaling, pods: ModelLoad, sustained: float, behind: bool, current: int
    ) -> Decision:
        recent = pods.offered
        if not pods.has_work and sustained < _NO_LOAD:
            return Decision(0, "Idle", "No work is arriving.", load=0, queue_seconds=0)
        if not pods.queues:
            return Decision(current, "PressureUnknown", "No step is measured yet.", current)

        waiting = pods.queue_seconds
        # A queue past its target shows that a rise is no accident, so the average is not awaited.
        # Under an objective queues are usual, and the headroom covers chance.
        arriving = max(recent, sustained) if behind and not pods.results else sustained
        if behind and recent < _NO_LOAD:
            arriving = 0  # A burst that is over: new replicas would find nothing to do.
        need = demand(
            arriving, pods.queues, pods.shared, policy.target_queue_seconds, self._utilisation
        )
        message = (
            f"The work that arrives would keep {arriving:.2f} replicas busy"
            + (f", and {pods.rejected:.2f} of that is rejected" if pods.rejected else "")
            + f": {need.for_arrivals:.1f} replicas for it, "
            f"and {need.for_backlog:.1f} for {waiting:.1f} s of queue."
            + (f" The objectives let them be {self._utilisation:.0%} busy." if pods.results else "")
        )
        decision = Decision(_whole(need.total), "FollowingLoad", message, need.total, waiting)
        if abs(need.total - current) <= TOLERANCE * current:
            return decision.limited(current, "WithinTolerance", f"Close enough to {current}.")
        if behind:
            # Those that serve, but not those still loading, which can take none of this queue.
            serving = min(current, len(pods.queues))
            return decision.held(serving, "ClearingBacklog", "the pods are behind")
        safe = min(current, _whole(pods.arriving_at_worst / self._utilisation))
        if pods.arriving_at_worst > pods.arriving:
            return decision.held(safe, "CapacityUnknown", "no pod has shown that it can take more")
        return decision

    def _stabilise(self, decision: Decision, window: float, current: int, now: float) -> Decision:
        self._wanted.add(decision.replicas, now)
        needed = int(self._wanted.highest(since=now - window))
        why = f"more were needed within the last {window} s"
        decision = decision.held(min(current, needed), "Stabilising", why)
        burst = self._bursts.expected(window, now)
        why = f"a recent burst kept {burst:.1f} busy, and was too short to start replicas for"
        return decision.held(
            min(current, _whole(burst / self._utilisation)), "ExpectingBursts", why
        )


def _for_conversations(decision: Decision, caches: float, current: int) -> Decision:
    """A conversation that is held back sends no more turns, so its work would not show."""
    need = caches / CACHE_SHARE
    if need <= max(decision.load, 1):
        return decision
    replicas = current if abs(need - current) <= TOLERANCE * current else _whole(need)
    why = f"Conversations need {caches:.1f} KV caches."
    decision = decision.limited(max(decision.replicas, replicas), "KeepingConversations", why)
    return replace(decision, load=need)


def _whole(replicas: float) -> int:
    """Rounds up, but not for a rounding error."""
    return math.ceil(round(replicas, 6))
