"""The picker's own queue, in front of simulated engines."""

import math
from collections.abc import Mapping

from tie.scheduling._request import Request
from tie.scheduling._settings import Settings
from tie.scheduling.cost._model import Prompt
from tie.scheduling.engine._planner import Backlog
from tie.scheduling.fleet._entry import Entry
from tie.scheduling.fleet._pod import PodLoad
from tie.scheduling.fleet._shared_pressure import shared_pressure
from tie.scheduling.fleet._shared_queue import SharedQueue
from tie.simulator._engine import Engine
from tie.simulator._job import EngineModel, Job
from tie.simulator._predictor import Order, Predictor
from tie.simulator._sidecar import Sidecar

#: While requests are held, it notices the ends of answers this often.
_TICK_SECONDS = 0.05
_REPORT_SECONDS = 0.25
_HEARTBEAT_SECONDS = 1.0


class Picker:
    """It knows prompts' true sizes, where a real one estimates them from their bytes."""

    def __init__(self, order: Order | None, model: EngineModel) -> None:
        self.now = 0.0
        order, self._model = order or Order(Settings("fcfs")), model
        self._queue = SharedQueue(order.settings, model.block_tokens)
        self._held: dict[Entry, Job] = {}
        self._sent: dict[str, dict[Entry, Job]] = {}
        self._predictor = Predictor(order, model.prediction_seconds)
        self._reported_at = self._beat_at = -math.inf

    @property
    def next_look(self) -> float:
        return self.now + _TICK_SECONDS if self._held else math.inf

    def pressure(self, now: float) -> dict[str, float | None]:
        return shared_pressure(self._queue, now)

    def add(self, job: Job) -> None:
        request = Request(
            next(self._queue.tickets), job.arrived, job.limit, Prompt(job.prompt_tokens)
        )
        request.priority = job.priority
        self._predictor.submit(request, job)
        entry = Entry(request, job.tenant, job.blocks, asked=job.objective)
        self._held[entry] = job
        self._queue.add(entry, job.arrived)

    def look(self, engines: Mapping[str, Engine], now: float) -> None:
        """The engines that are up must have run until `now`."""
        self.now, queue = now, self._queue
        for name in [name for name in self._sent if name not in engines]:
            self._collect(name)
            del self._sent[name]
            queue.lose(name)
        for name, engine in engines.items():
            if len(self._sent.setdefault(name, {})) != engine.unfinished:
                self._collect(name)
        if now >= self._reported_at + _REPORT_SECONDS:
            self._reported_at = now
            for name, engine in engines.items():
                queue.hear(name, self._report(name, engine), now)
        if now >= self._beat_at + _HEARTBEAT_SECONDS:
            self._beat_at = now
            queue.heartbeat(now)
        for ticket, forecast in self._predictor.done_by(now, queue.waiting):
            queue.predicted(queue.waiting[ticket], forecast)
        for entry in queue.releases(now):
            assert entry.placed
            name = entry.placed[0].name
            self._sent[name][entry] = job = self._held.pop(entry)
            # To the engine it arrives now.
            arrived, job.arrived, job.delay = job.arrived, now, now - job.arrived
            job.objective = entry.granted
            engines[name].submit(job)
            job.arrived, job.objective = arrived, entry.asked

    def _collect(self, name: str) -> None:
        for entry, job in list(self._sent[name].items()):
            if not math.isnan(job.finished):
                del self._sent[name][entry]
                self._queue.end(entry)
                entry.request.generated = job.length
                done = entry.request.prompt.work(job.length, job.length**2)
                self._queue.settle(entry, done, complete=job.length < job.limit)

    def _report(self, name: str, engine: Engine) -> PodLoad:
        if isinstance(engine.waiting, Sidecar):
            backlog = engine.waiting.backlog(self.now)
        else:
            waiting = [job for job in self._sent[name].values() if math.isnan(job.admitted)]
            prompts = list(map(engine.cache.look_up, waiting))
            unread = sum(prompt.tokens - prompt.cached for prompt in prompts)
            backlog = Backlog(sum(prompt.kv_tokens for prompt in prompts), unread)
        return PodLoad(
            self._model.limits,
            engine.unfinished,
            self._model.costs,
            kv_tokens=engine.cache.used + backlog.kv_tokens,
            unread_tokens=backlog.unread_tokens,
            cache_demand=backlog.cache_demand,
        )
