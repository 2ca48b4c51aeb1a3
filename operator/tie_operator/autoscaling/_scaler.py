"""Turns one model's pressure into a steady replica count, with the reason for it."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from tie_operator.autoscaling._demand import Pressure, demand, excess_tokens, queue_seconds
from tie_operator.resource._spec import Autoscaling

#: Demand within this share of the current count changes nothing.
TOLERANCE = 0.1
#: The time constant of the average that keeps chance arrivals from buying replicas.
SMOOTHING_SECONDS = 30.0


@dataclass(frozen=True)
class Decision:
    replicas: int
    reason: str
    message: str
    #: Demand in replicas, before rounding and holding. Models compete for GPUs with this.
    load: float
    queue_seconds: float | None = None

    def limited(self, replicas: int, reason: str, why: str) -> "Decision":
        if replicas == self.replicas:
            return self
        return replace(self, replicas=replicas, reason=reason, message=f"{self.message} {why}")


class Scaler:
    def __init__(self, replicas: int, now: float) -> None:
        # The past is unknown after a restart, so the window opens as if all had just been needed.
        self._peaks = deque([(now, replicas)])
        self._rate: float | None = None
        self._arriving: float | None = None
        self._updated = now

    def decide(
        self, policy: Autoscaling, pods: Sequence[Pressure | None], current: int, now: float
    ) -> Decision:
        """`pods` are the ready ones, None if silent. `current` also counts those still loading."""
        known = [pod for pod in pods if pod is not None]
        decision = self._recommend(policy, known, current, now)
        if silent := len(pods) - len(known):
            decision = replace(decision, load=max(decision.load, current)).limited(
                max(decision.replicas, current),
                "PressureUnknown",
                f"Held: {silent} of {len(pods)} sidecars gave no reading.",
            )
        peak = self._peak(decision.replicas, policy.scale_down_seconds, now)
        decision = decision.limited(
            max(decision.replicas, min(peak, current)),
            "Stabilising",
            f"Held: more were needed within the last {policy.scale_down_seconds} s.",
        )
        low, high = policy.min_replicas, policy.max_replicas
        decision = decision.limited(max(decision.replicas, low), "AtMinimum", f"At least {low}.")
        return decision.limited(min(decision.replicas, high), "AtMaximum", f"At most {high}.")

    def _recommend(
        self, policy: Autoscaling, pods: Sequence[Pressure], current: int, now: float
    ) -> Decision:
        if not pods:
            return Decision(current, "PressureUnknown", "No replica reports its pressure.", current)
        if rates := [pod.busy_tokens_per_second for pod in pods if pod.busy_tokens_per_second]:
            self._rate = fmean(rates)
        recent = sum(pod.arriving_tokens_per_second for pod in pods)
        sustained = self._smooth(recent, now)
        work = sum(pod.waiting_tokens + pod.running_tokens for pod in pods)
        if max(recent, sustained, work) < 1:
            return Decision(0, "Idle", "No work is arriving.", load=0, queue_seconds=0)
        if self._rate is None:
            return Decision(current, "PressureUnknown", "No token rate is measured yet.", current)

        waiting = queue_seconds(pods, self._rate)
        behind = waiting > policy.target_queue_seconds
        # A queue past its target shows that a rise is no accident, so the average is not awaited.
        arriving = max(recent, sustained) if behind else sustained
        if behind and recent < 1:
            arriving = 0  # A burst that is over: new replicas would find nothing to do.
        need = demand(
            arriving, excess_tokens(pods, self._rate, policy.target_queue_seconds), self._rate
        )
        message = (
            f"{arriving:.0f} tokens/s arrive and a replica serves {self._rate:.0f}: "
            f"{need.for_arrivals:.1f} replicas for those, "
            f"and {need.for_backlog:.1f} for {waiting:.1f} s of queue."
        )
        decision = Decision(math.ceil(need.total), "FollowingLoad", message, need.total, waiting)
        if abs(need.total - current) <= TOLERANCE * current:
            return decision.limited(current, "WithinTolerance", f"Close enough to {current}.")
        if behind:
            # Those that serve, but not those still loading, which can take none of this queue.
            held = max(decision.replicas, min(current, len(pods)))
            return decision.limited(held, "ClearingBacklog", "Held until the queue is short.")
        return decision

    def _smooth(self, arriving: float, now: float) -> float:
        kept = math.exp((self._updated - now) / SMOOTHING_SECONDS)
        previous = arriving if self._arriving is None else self._arriving
        self._arriving, self._updated = kept * previous + (1 - kept) * arriving, now
        return self._arriving

    def _peak(self, replicas: int, window: float, now: float) -> int:
        """The highest recommendation in the window, this one included."""
        while self._peaks and self._peaks[-1][1] <= replicas:
            self._peaks.pop()
        self._peaks.append((now, replicas))
        while self._peaks[0][0] < now - window:
            self._peaks.popleft()
        return self._peaks[0][1]
