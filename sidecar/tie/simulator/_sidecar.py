"""The sidecar's own planner, told of a simulated engine as the plug-in would tell it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from tie.scheduling._budget import prompt_budget
from tie.scheduling._request import Request
from tie.scheduling._settings import DEFAULT_NU
from tie.scheduling.cost._forecast import exactly
from tie.scheduling.engine._planner import Advice, Backlog, Planner, Steps
from tie.scheduling.engine._pressure import pressure
from tie.scheduling.engine._ranking import FreeCapacity
from tie.scheduling.engine._traffic import Traffic
from tie.simulator._engine import Engine, in_turn
from tie.simulator._job import EngineModel, Job
from tie.simulator._predictor import Order, Predictor

_HEARTBEAT_SECONDS = 1.0
#: Advice is renewed after every event, and otherwise this often.
_ADVICE_SECONDS = 0.25
#: As the plug-in names a prompt's blocks.
_STRIDE_TOKENS = 256
_MOST_PICKS = 64
#: Waiting prompts that are looked up in the cache again for each one that is admitted.
_LOOK_UPS = 8


class Sidecar:
    """It is given the engine's true step costs, where a real one estimates them."""

    def __init__(self, order: Order, model: EngineModel) -> None:
        if order.by_uncached:
            order = replace(order, settings=replace(order.settings, policy="sept", cost="output"))
        self._order, self._model = order, model
        self._traffic = Traffic(order.settings.alpha)
        self._stride = stride = max(1, _STRIDE_TOKENS // model.block_tokens)
        self._planner = Planner(
            order.settings, model.limits, DEFAULT_NU, self._traffic, stride * model.block_tokens
        )
        self._jobs: dict[int, Job] = {}
        self._advice, self._advised_until = Advice([]), -math.inf
        self._tickets = count(1)
        self._requests: dict[Job, Request] = {}
        self._waiting: dict[int, Job] = {}
        self._predictor = Predictor(order, model.prediction_seconds)
        self._to_look_up: list[int] = []
        self._heard = Steps()
        self._heard_at = -math.inf

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def settled_until(self) -> float:
        if not self._waiting:
            return math.inf
        if self._predictor.backlog or self._advice.pacing:
            return -math.inf
        return math.inf if self._planner.only_orders else self._advised_until

    def add(self, job: Job, engine: Engine) -> None:
        self._hear(engine, job.arrived)
        request = Request(next(self._tickets), job.arrived, job.limit, engine.cache.look_up(job))
        request.objective, request.priority = job.objective, job.priority
        request.delay = job.delay
        request.blocks = job.blocks[self._stride - 1 :: self._stride]
        self._requests[job], self._advised_until = request, -math.inf
        self._jobs[request.ticket] = self._waiting[request.ticket] = job
        self._predict_until(job.arrived)
        self._predictor.submit(request, job)
        self._planner.arrive(request, job.arrived)
        self._score_by_prompt(request)

    def next_step(self, engine: Engine) -> tuple[Iterable[Job], float]:
        self._hear(engine, engine.now)
        self._predict_until(engine.now)
        if self._planner.only_orders:
            self._advice = Advice([])
            return in_turn(engine, self, lambda: self._first(engine)), math.inf
        if engine.now >= self._advised_until:
            self._advise(engine)
        picked = [self._jobs[ticket] for ticket in self._advice.picks if ticket in self._jobs]
        if not (pacing := self._advice.pacing):
            picked = [*engine.reading, *picked]
        jobs = [
            job for job in dict.fromkeys([*picked, *engine.reading]) if not job.first_token >= 0
        ]
        if not pacing:
            return jobs + [job for job in engine.reading if job.generated], math.inf
        jobs = [job for job in engine.reading if job.generated] + jobs
        requests = self._requests
        answers = [(requests[job].ticket, job.first_token, made) for job, made in engine.progress()]
        unread = (engine.reading.get(job, requests[job].unread) for job in jobs)
        prompts = ((n, max(0, job.prompt_tokens - n)) for job, n in zip(jobs, unread, strict=True))
        return jobs, prompt_budget(pacing, engine.now, engine.context, answers, prompts)

    def admitted(self, job: Job, engine: Engine) -> None:
        ticket = self._requests[job].ticket
        del self._waiting[ticket]
        if job.cached != (request := self._requests[job]).prompt.cached:
            shared = min(job.cached, request.prompt.shared)
            request.prompt = request.prompt._replace(cached=job.cached, shared=shared)
        self._planner.admit(ticket)
        if job.blocks and (self._order.settings.cost == "measured" or self._order.by_uncached):
            self._look_up_again(engine)

    def started(self, job: Job) -> None:
        self._planner.started(self._requests[job], job.first_token)
        self._advised_until = -math.inf

    def finished(self, job: Job) -> None:
        request = self._requests.pop(job)
        del self._jobs[request.ticket]
        if self._advice.spare_tokens is not None:
            self._advised_until = -math.inf
        self._planner.progress(request, job.length)
        self._planner.finish(request, job.length < job.limit, job.finished)

    def backlog(self, now: float) -> Backlog:
        return self._planner.backlog(now)

    def pressure(self, engine: Engine, now: float) -> dict[str, float | None]:
        self._hear(engine, now)
        return pressure([self._planner.load(now)], self._traffic, now)

    def _score_by_prompt(self, request: Request) -> None:
        if self._order.by_uncached:
            self._planner.predicted(request, exactly(request.unread))

    def _first(self, engine: Engine) -> Job:
        room = FreeCapacity(engine.cache.free, engine.steps)
        return self._waiting[self._planner.picks(engine.now, room, most=1)[0]]

    def _advise(self, engine: Engine) -> None:
        # vLLM takes a prompt's blocks only as it reads it.
        free = engine.cache.free + sum(engine.reading.values())
        for job, unread in engine.reading.items():
            if not job.generated:
                self._requests[job].unread = max(1, unread)
        room = FreeCapacity(free, engine.steps)
        self._advice = self._planner.advise(engine.now, room, _MOST_PICKS)
        self._advised_until = engine.now + _ADVICE_SECONDS

    def _hear(self, engine: Engine, now: float) -> None:
        if now < self._heard_at + _HEARTBEAT_SECONDS:
            return
        for job, generated in engine.progress():
            self._planner.progress(self._requests[job], generated)
        totals = engine.totals
        steps = Steps(*(new - old for new, old in zip(totals, self._heard, strict=True)))
        self._planner.heartbeat(now, steps, self._model.costs, rejecting=False)
        self._heard, self._heard_at = totals, now

    def _predict_until(self, now: float) -> None:
        for ticket, forecast in self._predictor.done_by(now, self._waiting):
            self._planner.predicted(self._planner.waiting[ticket], forecast)

    def _look_up_again(self, engine: Engine) -> None:
        self._to_look_up = self._to_look_up or list(self._waiting)
        for ticket in self._to_look_up[-_LOOK_UPS:]:
            if job := self._waiting.get(ticket):
                request, prompt = self._requests[job], engine.cache.look_up(job)
                if prompt != request.prompt:
                    self._planner.cache_changed(request, prompt)
                    self._score_by_prompt(request)
        del self._to_look_up[-_LOOK_UPS:]
