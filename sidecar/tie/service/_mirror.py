"""The sidecar's picture of one engine: its requests, their predictions and their order."""

import asyncio
import math
import time
from collections.abc import Iterable, Sequence

import numpy as np

from tie.scheduling._logt import remaining
from tie.scheduling._pressure import Load, Throughput, Traffic
from tie.scheduling._queue import WaitingQueue
from tie.scheduling._scores import predicted, unpredicted
from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.service._forecaster import Forecaster
from tie.service._metrics import Metrics
from tie.service._request import Request
from tie_proto._transport import MAX_REQUESTS
from tie_proto.v1 import scheduler_pb2 as pb

#: Picks beyond one per slot. They cover admissions that the sidecar has not heard of yet.
_SPARE_PICKS = 16
_MAX_PICKS = 2048


class InvalidReportError(Exception):
    pass


class TooManyRequestsError(Exception):
    pass


class Mirror:
    def __init__(
        self,
        slots: int,
        settings: Settings,
        forecaster: Forecaster,
        traffic: Traffic,
        metrics: Metrics,
    ) -> None:
        #: Set when the engine is owed an answer.
        self.changed = asyncio.Event()
        self._slots = slots
        self._settings = settings
        self._forecaster = forecaster
        self._traffic = traffic
        self._metrics = metrics
        # Streams are restarted when a predictor loads, so these hold for this object's life.
        self._predictor = predictor = forecaster.predictor
        self._horizon = predictor.horizon if predictor else math.inf
        self._nu = settings.nu or (predictor.nu if predictor else DEFAULT_NU)
        self._queue = WaitingQueue(settings, slots)
        self._waiting: dict[int, Request] = {}
        self._running: dict[int, Request] = {}
        self._waiting_tokens = 0.0
        self._throughput = Throughput(slots)
        self._as_of = 0.0
        self._heard_at = time.monotonic()

    def hear(self, report: pb.ScheduleRequest) -> None:
        self._as_of, self._heard_at = _finite(report.sent_at, "sent_at"), time.monotonic()
        for event in report.events:
            match event.WhichOneof("kind"):
                case "arrival":
                    self._arrive(event.arrival)
                case "admission":
                    self._admit(event.admission)
                case "finish":
                    self._finish(event.finish)
                case "fallback":
                    self._metrics.fell_back(event.fallback.reason)
        if report.HasField("progress"):
            for ticket, generated in report.progress.generated.items():
                if request := self._running.get(ticket):
                    self._progress(request, generated)
            self._throughput.sample(self._as_of, len(self._running), len(self._waiting))
        self.changed.set()

    def answer(self) -> pb.ScheduleResponse:
        self.changed.clear()
        if self._predictor is None:
            return pb.ScheduleResponse(as_of=self._as_of, no_predictor=True)
        return pb.ScheduleResponse(
            as_of=self._as_of,
            picks=self._queue.head(min(self._slots + _SPARE_PICKS, _MAX_PICKS), self._now()),
            max_wait_seconds=self._settings.max_wait_seconds,
        )

    def rescore(self, requests: Sequence[Request]) -> None:
        """Takes in new predictions."""
        scores, lengths = predicted(self._settings, *_distributions(requests), self._nu)
        for request, score, length in zip(requests, scores, lengths, strict=True):
            self._revise(request, length)
            if request.ticket in self._waiting:
                self._metrics.prediction_lag.observe(max(0, self._now() - request.arrived_at))
                self._queue.rescore(request.ticket, score)
                self.changed.set()

    def load(self) -> Load:
        running = self._running.values()
        known = [request for request in running if request.has_prediction]
        left = remaining(*_distributions(known), [r.generated for r in known], self._nu).sum()
        # With no prediction, a request is as likely to be at its start as at its end.
        left += sum(r.expected / 2 for r in running if not r.has_prediction)
        oldest = next(iter(self._waiting.values()), None)
        return Load(
            slots=self._slots,
            waiting_requests=len(self._waiting),
            running_requests=len(running),
            waiting_tokens=max(0.0, self._waiting_tokens) if oldest else 0.0,
            running_tokens=float(left),
            busy_tokens_per_second=self._throughput.when_busy(),
            oldest_wait_seconds=max(0.0, self._now() - oldest.arrived_at) if oldest else 0.0,
            beta=self._queue.beta,
        )

    def close(self) -> None:
        for request in (*self._waiting.values(), *self._running.values()):
            self._forecaster.forget(request)

    def _now(self) -> float:
        """The time on the engine's clock."""
        return self._as_of + time.monotonic() - self._heard_at

    def _arrive(self, arrival: pb.Arrival) -> None:
        ticket = arrival.ticket
        if ticket in self._waiting or ticket in self._running:
            return
        if ticket == 0 or arrival.max_tokens == 0:
            raise InvalidReportError("an arrival's ticket and max_tokens must be at least 1")
        if len(self._waiting) + len(self._running) >= MAX_REQUESTS:
            raise TooManyRequestsError(f"an engine may have {MAX_REQUESTS:,} unfinished requests")
        request = Request(
            ticket=ticket,
            arrived_at=_finite(arrival.arrived_at, "arrived_at"),
            limit=min(arrival.max_tokens, self._horizon),
            on_prediction=self.rescore,
            replayed=arrival.replayed,
            generated=arrival.generated,
        )
        if arrival.running:
            self._running[ticket] = request
        else:
            self._waiting[ticket] = request
            score = unpredicted(self._settings, request.limit)
            self._queue.add(ticket, score, request.arrived_at, arrival.priority)
        self._revise(request, min(request.limit, self._traffic.typical_length))
        self._forecaster.submit(request, arrival.prompt, urgent=not arrival.running)

    def _admit(self, admission: pb.Admission) -> None:
        admitted_at = _finite(admission.admitted_at, "admitted_at")
        if request := self._leave_queue(admission.ticket):
            self._running[request.ticket] = request
            self._forecaster.postpone(request)
            self._metrics.admitted(max(0, admitted_at - request.arrived_at), admission.picked)

    def _finish(self, finish: pb.Finish) -> None:
        request = self._running.pop(finish.ticket, None) or self._leave_queue(finish.ticket)
        if request is None:
            return
        self._progress(request, finish.generated)
        if finish.generated:
            self._traffic.finished(finish.generated, request.expected)
            if finish.complete and request.has_prediction:
                self._metrics.prediction_error.observe(abs(math.log(finish.generated) - request.mu))
            self._forecaster.learn(request, censored=not finish.complete)
        self._forecaster.forget(request)

    def _leave_queue(self, ticket: int) -> Request | None:
        if request := self._waiting.pop(ticket, None):
            self._queue.remove(ticket)
            self._waiting_tokens -= request.expected
        return request

    def _progress(self, request: Request, generated: int) -> None:
        if (new := generated - request.generated) > 0:
            request.generated = generated
            self._throughput.add(new)
            self._metrics.generated_tokens.inc(new)

    def _revise(self, request: Request, expected: float) -> None:
        change, request.expected = expected - request.expected, expected
        if request.ticket in self._waiting:
            self._waiting_tokens += change
        if not request.replayed:
            self._traffic.arrived(change, time.monotonic())


def _finite(seconds: float, field: str) -> float:
    if not abs(seconds) < 1e12:
        raise InvalidReportError(f"{field} must be a time in seconds, not {seconds}")
    return seconds


def _distributions(requests: Iterable[Request]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mu, sigma, limit = np.array([(r.mu, r.sigma, r.limit) for r in requests]).reshape(-1, 3).T
    return mu, sigma, limit
