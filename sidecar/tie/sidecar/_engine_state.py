"""The sidecar's picture of one engine: hears its reports, and answers with picks."""

import asyncio
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from tie.prediction._forecaster import Forecaster
from tie.scheduling._budget import Pacing
from tie.scheduling._request import Request, distributions
from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.scheduling.cost._estimator import Estimator
from tie.scheduling.cost._forecast import from_log_t
from tie.scheduling.cost._model import StepCosts
from tie.scheduling.engine._planner import Planner, Steps
from tie.scheduling.engine._pressure import Load
from tie.scheduling.engine._ranking import FreeCapacity
from tie.scheduling.engine._traffic import Traffic
from tie.sidecar import _reports
from tie.sidecar._capacity import CapacityService, EngineCapacity
from tie.sidecar._metrics import Metrics
from tie_proto._transport import MAX_REQUESTS
from tie_proto.v1 import scheduler_pb2 as pb

_MAX_PICKS = 2048


class TooManyRequestsError(Exception):
    pass


@dataclass(frozen=True)
class Shared:
    """What the engines of one sidecar have in common. It outlives their streams."""

    settings: Settings
    forecaster: Forecaster
    traffic: Traffic
    estimator: Estimator
    metrics: Metrics
    capacity: CapacityService = field(default_factory=CapacityService)


class EngineState:
    def __init__(self, hello: pb.Hello, shared: Shared) -> None:
        #: Set when the engine is owed an answer.
        self.changed = asyncio.Event()
        self._limits = limits = _reports.limits(hello)
        self._max_loras = hello.max_loras
        self._reports_costs = bool(hello.step_tokens)
        self._settings = shared.settings
        if not self._reports_costs:
            self._settings = replace(shared.settings, cost="output")
        if not hello.paces:
            self._settings = replace(self._settings, ttft_seconds=None, tpot_seconds=None)
        self._forecaster, self._metrics = shared.forecaster, shared.metrics
        self._traffic, self._estimator = shared.traffic, shared.estimator
        self._capacity = shared.capacity
        # Streams are restarted when a predictor loads, so these hold for this object's life.
        self._predictor = predictor = shared.forecaster.predictor
        self._nu = self._settings.nu or (predictor.nu if predictor else DEFAULT_NU)
        self._planner = Planner(
            self._settings, limits, self._nu, shared.traffic, hello.block_tokens
        )
        self._heard = 0
        self._room = FreeCapacity()
        self._as_of, self._heard_at = 0.0, time.monotonic()
        #: Its last heartbeat with a step, or with nothing to step for.
        self._alive_at = self._heard_at
        self._last_heartbeat, self._new_tokens = math.inf, 0
        self._metrics.connected(limits)

    def hear(self, report: pb.ScheduleRequest) -> None:
        self._as_of, self._heard_at = _reports.moment(report.sent_at, "sent_at"), time.monotonic()
        self._room = FreeCapacity(report.free_kv_tokens, self._room.steps_taken)
        for event in report.events:
            match event.WhichOneof("kind"):
                case "arrival":
                    self._arrive(event.arrival)
                case "cache_change":
                    self._recache(event.cache_change)
                case "admission":
                    self._admit(event.admission)
                case "first_token":
                    self._start(event.first_token)
                case "finish":
                    self._finish(event.finish)
                case "fallback":
                    self._metrics.fell_back(event.fallback.reason)
        for ticket, tokens in report.unread.items():
            if (request := self._planner.running.get(ticket)) and request.unread:
                request.unread = max(1, min(tokens, request.prompt.tokens))
        if report.HasField("progress"):
            self._heartbeat(report.progress)
        self.changed.set()

    def answer(self) -> pb.ScheduleResponse:
        self.changed.clear()
        if self._predictor is None:
            return pb.ScheduleResponse(as_of=self._as_of, no_predictor=True)
        picks, spare_tokens, pacing = self._planner.advise(self._now(), self._room, _MAX_PICKS)
        hold = pb.Hold(heard=self._heard, spare_tokens=spare_tokens)
        return pb.ScheduleResponse(
            as_of=self._as_of,
            picks=picks,
            max_wait_seconds=self._settings.max_wait_seconds,
            hold=None if spare_tokens is None else hold,
            pacing=self._terms(pacing) if pacing else None,
        )

    def rescore(self, requests: Sequence[Request]) -> None:
        """Takes in new or revised predictions."""
        forecasts = from_log_t(*distributions(requests), self._nu, self._settings.alpha)
        for request, forecast in zip(requests, forecasts, strict=True):
            if request.ticket in self._planner.waiting:
                if not request.predicted:
                    self._metrics.prediction_lag.observe(max(0, self._now() - request.arrived_at))
                self.changed.set()
            self._planner.predicted(request, forecast)

    def load(self) -> Load:
        return self._planner.load(self._now())

    def state(self) -> EngineCapacity:
        free, stalled = self._room.free_kv_tokens, time.monotonic() - self._alive_at
        return EngineCapacity(
            self._limits, free, self._planner, self._max_loras, self._now(), stalled
        )

    def close(self) -> None:
        for request in (*self._planner.waiting.values(), *self._planner.running.values()):
            self._forecaster.forget(request)

    def _terms(self, pacing: Pacing) -> pb.Pacing:
        """The planner counts in steps of one token, and the engine in whole ones."""
        return pb.Pacing(
            costs=StepCosts(*pacing.costs).for_output(self._estimator.tokens_per_step),
            tpot_seconds=pacing.default.tpot_seconds,
            tickets=pacing.paces,
            ticket_tpot_seconds=[pace.tpot_seconds for pace in pacing.paces.values()],
            assured_tokens=[pace.assured_tokens for pace in pacing.paces.values()],
        )

    def _now(self) -> float:
        """The time on the engine's clock."""
        return self._as_of + time.monotonic() - self._heard_at

    def _arrive(self, arrival: pb.Arrival) -> None:
        if self._planner.find(arrival.ticket):
            return
        if len(self._planner.waiting) + len(self._planner.running) >= MAX_REQUESTS:
            raise TooManyRequestsError(f"an engine may have {MAX_REQUESTS:,} unfinished requests")
        request = _reports.request(arrival, self._forecaster.horizon)
        self._heard = max(self._heard, request.ticket)
        self._planner.arrive(request, time.monotonic(), arrival.running)
        traits = _reports.traits(arrival)
        self._forecaster.submit(request, arrival.prompt, not arrival.running, self.rescore, traits)

    def _recache(self, change: pb.CacheChange) -> None:
        prompt = _reports.prompt(change.prompt_size)
        if request := self._planner.waiting.get(change.ticket):
            self._planner.cache_changed(request, prompt)

    def _admit(self, admission: pb.Admission) -> None:
        admitted_at = _reports.moment(admission.admitted_at, "admitted_at")
        if request := self._planner.admit(admission.ticket):
            self._forecaster.postpone(request)
            self._metrics.admitted(max(0, admitted_at - request.arrived_at), admission.picked)
            self._metrics.reread(request.reread_tokens)

    def _start(self, first: pb.FirstToken) -> None:
        made_at = _reports.moment(first.made_at, "made_at")
        if (request := self._planner.running.get(first.ticket)) and request.unread:
            self._planner.started(request, made_at)

    def _finish(self, finish: pb.Finish) -> None:
        if not (request := self._planner.find(finish.ticket)):
            return
        self._progress(request, finish.generated)
        finished_at = _reports.moment(finish.finished_at, "finished_at") or self._as_of
        self._planner.finish(request, finish.complete, finished_at)
        if result := request.result(finished_at):
            self._metrics.judged(result)
        if finish.generated:
            self._capacity.finished(request, finish.tag, finish.complete)
            if finish.complete and request.predicted:
                self._metrics.prediction_error.observe(abs(math.log(finish.generated) - request.mu))
            self._forecaster.learn(request, censored=not finish.complete)
        self._forecaster.forget(request)

    def _progress(self, request: Request, generated: int) -> None:
        if new := self._planner.progress(request, generated):
            self._new_tokens += new
            self._metrics.generated_tokens.inc(new)

    def _heartbeat(self, progress: pb.Progress) -> None:
        running = self._planner.running
        for ticket, generated in progress.generated.items():
            if request := running.get(ticket):
                self._progress(request, generated)
        steps = _reports.steps(progress.steps)
        if not self._reports_costs:
            seconds = self._as_of - self._last_heartbeat
            steps = _reports.steps_inferred(self._new_tokens, len(running), seconds)
        if steps or self._new_tokens or not running:
            self._alive_at = self._heard_at
        self._estimator.observe(steps, self._new_tokens if self._reports_costs else 0)
        self._last_heartbeat, self._new_tokens = self._as_of, 0
        if progress.rejected:
            self._traffic.rejected(progress.rejected, time.monotonic())
        sums = Steps(len(steps), *(sum(step[part] for step in steps) for part in (0, 1, 3, 4)))
        costs, speedup = self._estimator.costs, self._estimator.tokens_per_step
        self._metrics.worked(sums, progress.rejected, costs)
        # The planner counts in steps of one token, as the costs do.
        sums = sums._replace(
            steps=speedup * sums.steps,
            sequences=speedup * sums.sequences,
            context=speedup * sums.context,
        )
        self._room = self._room._replace(steps_taken=self._room.steps_taken + sums.steps)
        self._planner.heartbeat(self._as_of, sums, costs, bool(progress.rejected))
