"""What sidecars and pickers report on /pressure, in the terms of the scaling arithmetic."""

from dataclasses import dataclass
from typing import Literal

from tie.protocol._pressure import PodPressureReport, RouterPressureReport
from tie_operator.autoscaling._headroom import Results

Unit = Literal["seconds", "tokens"]

#: A queue that lasts for this many readings is no accident of timing.
_STANDING_READINGS = 3
#: A load of more than one replica takes at least this many requests for each replica.
_REQUESTS_PER_REPLICA = 10
_MIN_RATE = {"seconds": 1e-4, "tokens": 0.01}


@dataclass(frozen=True)
class PodPressure:
    """One pod's work: in seconds of engine time, or from an older sidecar in output tokens."""

    waiting: float
    running: float
    #: This and the following are for each second.
    arriving: float
    #: What the pod does when it is full. None until it has done anything.
    rate: float | None
    #: While `rate` is only an estimate, the most that the pod has been seen to do.
    shown: float | None = None
    rejected: float = 0.0
    unit: Unit = "seconds"
    #: None unless it has an objective. `rate` is then what it does at the objective's pace.
    results: Results | None = None
    #: The KV caches that its conversations need, in play or held.
    cache_demand: float = 0.0
    #: To read the contexts that it keeps again.
    kept_seconds: float = 0.0

    @property
    def seconds_to_lose(self) -> float:
        """What removing it costs: the wait for its requests, and its conversations' contexts."""
        return (self.waiting + self.running) / (self.rate or 1) + self.kept_seconds


@dataclass(frozen=True)
class RouterPressure:
    """The work that one picker holds, which is in no pod yet."""

    requests: float
    #: Since a request was last held or in flight.
    idle_seconds: float
    waiting: float = 0.0
    #: This and the following are for each second. The pods' own arrivals are part of it.
    arriving: float = 0.0
    rejected: float = 0.0
    #: Tokens, until a pod has reported its step costs.
    unit: Unit = "seconds"


class PressureReader:
    """One pod's reports, in the order they came."""

    def __init__(self) -> None:
        self._queued_for = 0
        self._has_queued = False
        self._totals: Results | None = None

    def read(self, page: bytes) -> PodPressure:
        return self.pressure(PodPressureReport.model_validate_json(page))

    def pressure(self, report: PodPressureReport) -> PodPressure:
        if report.waiting_seconds is None:
            return self._in_tokens(report)
        measured = _credible(report.busy_seconds_per_second, "seconds")
        # Pacing makes short queues at any load, so a rate measured on those would be too low.
        paced = _credible(report.objective_seconds_per_second, "seconds")
        measured = paced or measured
        return PodPressure(
            waiting=report.waiting_seconds,
            running=report.running_seconds or 0,
            arriving=report.arriving_seconds_per_second or 0,
            rate=measured or report.engines,
            shown=None if measured else report.peak_seconds_per_second,
            rejected=report.rejected_seconds_per_second or 0,
            results=self._new_results(report) if paced else None,
            cache_demand=report.cache_demand,
            kept_seconds=report.kept_seconds,
        )

    def _new_results(self, report: PodPressureReport) -> Results:
        """The totals start again when an engine reconnects."""
        totals = Results(
            report.objective_met_total,
            report.objective_missed_total,
            report.objective_unattainable_total,
        )
        earlier, self._totals = self._totals or totals, totals
        return Results(*(max(0.0, new - old) for new, old in zip(totals, earlier, strict=True)))

    def _in_tokens(self, report: PodPressureReport) -> PodPressure:
        """An older sidecar's rate is wrong in two ways, and it says of neither.

        Until it has had a queue it assumes that every slot can be filled at no loss of speed. And
        while it reads long prompts its rate falls towards zero.
        """
        self._queued_for = self._queued_for + 1 if report.waiting_requests else 0
        self._has_queued |= self._queued_for >= _STANDING_READINGS
        is_measured = self._has_queued or report.running_requests >= report.slots
        arriving = report.arriving_tokens_per_second
        rate = _credible(report.busy_tokens_per_second, "tokens")
        if rate and report.waiting_requests:
            requests = report.waiting_requests + report.running_requests
            rate = max(rate, arriving / max(1, requests / _REQUESTS_PER_REPLICA))
        shown = None if is_measured else 0 if report.waiting_requests else arriving
        return PodPressure(
            report.waiting_tokens, report.running_tokens, arriving, rate, shown, unit="tokens"
        )


def read_router_pressure(page: bytes) -> RouterPressure:
    report = RouterPressureReport.model_validate_json(page)
    idle = report.uptime_seconds if report.idle_seconds is None else report.idle_seconds
    if report.waiting_seconds is None:
        tokens = report.waiting_tokens, report.arriving_tokens_per_second
        return RouterPressure(report.waiting_requests, idle, *tokens, unit="tokens")
    return RouterPressure(
        report.waiting_requests,
        idle,
        report.waiting_seconds,
        report.arriving_seconds_per_second or 0,
        report.rejected_seconds_per_second or 0,
    )


def _credible(rate: float | None, unit: Unit) -> float | None:
    return rate if rate and rate >= _MIN_RATE[unit] else None
