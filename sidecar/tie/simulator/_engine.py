"""A continuous-batching engine on virtual time, which steps as vLLM's scheduler does."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count
from typing import Protocol

from tie.scheduling.engine._planner import Steps
from tie.simulator._job import EngineModel, Job
from tie.simulator._kv_cache import KvCache

#: With every request held, the engine asks again this often.
_IDLE_SECONDS = 0.05


class Waiting(Protocol):
    """What holds an engine's waiting jobs, and orders them."""

    def __len__(self) -> int: ...
    def add(self, job: Job, engine: "Engine") -> None: ...
    def admitted(self, job: Job, engine: "Engine") -> None: ...
    def started(self, job: Job) -> None: ...
    def finished(self, job: Job) -> None: ...

    def next_step(self, engine: "Engine") -> tuple[Iterable[Job], float]:
        """The jobs to go on reading or to admit, in order, and the most prompt tokens to read."""

    @property
    def settled_until(self) -> float:
        """That answer stands until this time, unless a job arrives, starts or ends."""


class Engine:
    def __init__(self, model: EngineModel, waiting: Waiting) -> None:
        self.model, self.waiting = model, waiting
        self.cache = KvCache(model.limits.kv_tokens, model.block_tokens)
        #: When its last step ends.
        self.now = 0.0
        self.unfinished = self.steps = 0
        #: Admitted jobs, with the tokens that are left to read.
        self.reading: dict[Job, int] = {}
        #: The tokens behind all the answers that are being made.
        self.context = 0
        #: Sums over its steps, in the order of `Steps`.
        self._totals = [0.0] * 4
        #: Jobs that make a token each step, in order of admission, with the step of their last.
        self._decoding: dict[Job, int] = {}
        self._endings: list[tuple[int, int, Job]] = []
        self._serial = count()
        self._preempted: deque[Job] = deque()

    @property
    def totals(self) -> Steps:
        return Steps(self.steps, *self._totals)

    def submit(self, job: Job) -> None:
        """Jobs must come in order of arrival."""
        if job.prompt_tokens + job.length > self.model.limits.kv_tokens:
            raise ValueError("a request needs more than the KV cache, and would wait for ever")
        self.run_until(job.arrived)
        self.now = max(self.now, job.arrived)
        self.unfinished += 1
        self.waiting.add(job, self)

    def run_until(self, time: float) -> None:
        """Takes the steps that start before `time`, and ends the jobs that are over by then."""
        while self.now <= time:
            self._retire()
            if self.now == time or not self.unfinished:
                return
            self._step(time)

    def progress(self) -> Iterator[tuple[Job, int]]:
        return ((job, job.length - (last - self.steps)) for job, last in self._decoding.items())

    def _step(self, until: float) -> None:
        """Takes one step that reads prompts, or all the steps up to the next thing to decide."""
        cache, decoding, context = self.cache, self._decoding, self.context
        if crowded := cache.free < len(decoding) + len(self.reading):
            self._preempt()
            context = self.context
        batch, started, read, prompt_context = len(decoding), [], 0, 0.0
        for job, chunk, behind in self._chunks(may_admit=not crowded):
            batch, read, context = batch + 1, read + chunk, context + behind
            prompt_context += chunk * (behind + chunk / 2)
            if job not in self.reading:
                started.append(job)
        if not batch:
            self.now = min(until, self.now + _IDLE_SECONDS)
            return
        seconds, steps = self.model.seconds(batch, read, context, prompt_context), 1
        if not (started or self.reading or crowded):
            if batch < self.model.limits.slots:
                until = min(until, self.waiting.settled_until)
            to_next_end = self._endings[0][0] - self.steps
            most = min(to_next_end, cache.free / batch, (until - self.now) / seconds + 0.999)
            if most >= 2:
                steps = int(most)
                context += batch * (steps - 1) // 2
                seconds = self.model.seconds(batch, 0, context, 0)
        self.now += steps * seconds
        self.steps += steps
        for index, amount in enumerate((batch, read, context, prompt_context)):
            self._totals[index] += steps * amount
        cache.used += steps * len(decoding)
        self.context += steps * len(decoding)
        for job in started:
            if not job.generated:
                job.first_token = self.now
                self.waiting.started(job)

    def _chunks(self, may_admit: bool) -> Iterator[tuple[Job, int, int]]:
        """Each prompt that this step reads from, the tokens that it reads, and those before."""
        if len(self._decoding) in (self.unfinished, self.model.limits.slots):
            return
        jobs, budget = self.waiting.next_step(self)
        budget = min(budget, self.model.limits.step_tokens - len(self._decoding))
        if self._preempted:
            jobs = chain(list(self.reading), list(self._preempted), jobs)
        for job in jobs if budget > 0 else ():
            if job not in self.reading:
                if job in self._decoding:
                    continue
                if not (may_admit := may_admit and self._admit(job)):
                    if self.reading:
                        continue
                    return
            unread, size = self.reading[job], job.prompt_tokens + job.generated
            chunk = int(min(unread, budget))
            self.reading[job] -= chunk
            if chunk == unread:
                del self.reading[job]
                self._decoding[job] = last = self.steps + job.length - job.generated
                heapq.heappush(self._endings, (last, next(self._serial), job))
                self.context += size
            yield job, chunk, size - unread
            if (budget := budget - chunk) <= 0:
                return

    def _admit(self, job: Job) -> bool:
        running = len(self._decoding) + len(self.reading)
        if running == self.model.limits.slots:
            return False
        prompt = self.cache.look_up(job)
        # The whole prompt must fit, and so must this step's token for every job.
        if prompt.kv_tokens + job.generated + running >= self.cache.free:
            return False
        self.reading[job] = prompt.tokens - prompt.cached + job.generated
        self.cache.hold(job)
        if self._preempted:
            self._preempted.popleft()
        else:
            job.admitted, job.cached = self.now, prompt.cached
            self.waiting.admitted(job, self)
        return True

    def _preempt(self) -> None:
        """The newest jobs give up their cache, and will have to compute it again."""
        while self.cache.free < len(self._decoding) + len(self.reading):
            if self.reading:
                job = self.reading.popitem()[0]
            else:
                job, last = self._decoding.popitem()
                job.generated = job.length - (last - self.steps)
                self.context -= job.prompt_tokens + job.generated
            self.cache.release(job)
            self._preempted.appendleft(job)

    def _retire(self) -> None:
        while self._endings and self._endings[0][0] <= self.steps:
            last, _, job = heapq.heappop(self._endings)
            # A preempted job leaves its old ending behind.
            if self._decoding.get(job) == last:
                del self._decoding[job]
                job.generated, job.finished = job.length, self.now
                self.unfinished -= 1
                self.context -= job.prompt_tokens + job.length
                self.cache.release(job)
                self.waiting.finished(job)


class StockQueue:
    """vLLM's own: by priority, and then in order of arrival."""

    settled_until = math.inf

    def __init__(self) -> None:
        self._jobs: list[tuple[int, int, Job]] = []
        self._serial = count()

    def __len__(self) -> int:
        return len(self._jobs)

    def add(self, job: Job, engine: Engine) -> None:
        heapq.heappush(self._jobs, (job.priority, next(self._serial), job))

    def next_step(self, engine: Engine) -> tuple[Iterable[Job], float]:
        return in_turn(engine, self, lambda: self._jobs[0][2]), math.inf

    def admitted(self, job: Job, engine: Engine) -> None:
        heapq.heappop(self._jobs)

    def started(self, job: Job) -> None:
        pass

    def finished(self, job: Job) -> None:
        pass


def in_turn(engine: Engine, waiting: Waiting, first: Callable[[], Job]) -> Iterator[Job]:
    """As in vLLM: the prompts that were begun, and then new ones until one does not fit."""
    yield from list(engine.reading)
    left = math.inf
    while 0 < len(waiting) < left:
        left = len(waiting)
        yield first()
