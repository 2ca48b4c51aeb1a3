"""A continuous-batching engine on virtual time, which steps as vLLM's scheduler does."""

import heapq
from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import Protocol

from tie.simulator._job import EngineModel, Job
from tie.simulator._kv_cache import KvCache


class Waiting(Protocol):
    """What holds an engine's waiting jobs, and orders them."""

    def __len__(self) -> int: ...
    def add(self, job: Job, engine: "Engine") -> None: ...
    def first(self, engine: "Engine") -> Job: ...
    def admitted(self, job: Job, engine: "Engine") -> None: ...
    def finished(self, job: Job) -> None: ...

    @property
    def is_settled(self) -> bool:
        """Whether the order will stand until a job arrives, starts or ends."""


class Engine:
    def __init__(self, model: EngineModel, waiting: Waiting) -> None:
        self.model, self.waiting = model, waiting
        self.cache = KvCache(model.limits.kv_tokens, model.block_tokens)
        #: When its last step ends.
        self.now = 0.0
        self.unfinished = 0
        #: Totals over its steps.
        self.steps = self.sequences = self.prompt_tokens = 0
        #: Jobs that make a token each step, in order of admission, with the step of their last.
        self._decoding: dict[Job, int] = {}
        self._endings: list[tuple[int, int, Job]] = []
        self._serial = count()
        #: The job whose prompt did not fit in the last step, and the tokens left to read.
        self._reading: tuple[Job, int] | None = None
        self._preempted: deque[Job] = deque()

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
        limits, cache = self.model.limits, self.cache
        crowded = cache.free < len(self._decoding) + bool(self._reading)
        if crowded:
            self._preempt()
        started, read = self._read_prompts(may_admit=not crowded)
        batch = len(self._decoding) + bool(self._reading)
        seconds, steps = self.model.costs.of(1, batch, read), 1
        if not (started or read or crowded) and (batch == limits.slots or self.waiting.is_settled):
            to_next_end = self._endings[0][0] - self.steps
            steps = max(
                1, int(min(to_next_end, cache.free / batch, (until - self.now) / seconds + 0.999))
            )
        self.now += steps * seconds
        self.steps += steps
        self.sequences += steps * batch
        self.prompt_tokens += read
        cache.used += steps * len(self._decoding)
        for job in started:
            if not job.generated:
                job.first_token = self.now

    def _read_prompts(self, may_admit: bool) -> tuple[list[Job], int]:
        """The jobs whose prompts end in this step, and the prompt tokens that it reads."""
        budget = self.model.limits.step_tokens - len(self._decoding)
        started, read = [], 0
        while read < budget and (reading := self._reading or (may_admit and self._admit())):
            job, unread = reading
            chunk = int(min(unread, budget - read))
            read += chunk
            self._reading = (job, unread - chunk) if chunk < unread else None
            if not self._reading:
                self._decoding[job] = last = self.steps + job.length - job.generated
                heapq.heappush(self._endings, (last, next(self._serial), job))
                started.append(job)
        return started, read

    def _admit(self) -> tuple[Job, int] | None:
        running = len(self._decoding)
        if running in (self.unfinished, self.model.limits.slots):
            return None
        job = self._preempted[0] if self._preempted else self.waiting.first(self)
        prompt = self.cache.look_up(job)
        # The whole prompt must fit, and so must this step's token for every job.
        if prompt.kv_tokens + job.generated + running >= self.cache.free:
            return None
        self.cache.hold(job)
        if self._preempted:
            self._preempted.popleft()
        else:
            job.admitted = self.now
            self.waiting.admitted(job, self)
        return job, prompt.tokens - prompt.cached + job.generated

    def _preempt(self) -> None:
        """The newest jobs give up their cache, and will have to compute it again."""
        while self.cache.free < len(self._decoding) + bool(self._reading):
            if self._reading:
                job, self._reading = self._reading[0], None
            else:
                job, last = self._decoding.popitem()
                job.generated = job.length - (last - self.steps)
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
                self.cache.release(job)
                self.waiting.finished(job)


class ArrivalOrder(deque[Job]):
    """Stock vLLM's queue."""

    is_settled = True

    def add(self, job: Job, engine: Engine) -> None:
        self.append(job)

    def first(self, engine: Engine) -> Job:
        return self[0]

    def admitted(self, job: Job, engine: Engine) -> None:
        self.popleft()

    def finished(self, job: Job) -> None:
        pass
