"""A continuous-batching engine on virtual time, fed by the production queue and scores."""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tie.scheduling._queue import WaitingQueue
from tie.scheduling._scores import Score, unpredicted
from tie.scheduling._settings import Settings
from tie.simulator._outcome import Outcome


@dataclass(frozen=True)
class EngineModel:
    """A step gives each running request one token, and lasts the sum of the three step costs."""

    slots: int = 64
    kv_tokens: float = math.inf
    step_seconds: float = 0.02
    seconds_per_sequence: float = 0.0
    seconds_per_prefill_token: float = 0.0
    #: The predictor's time for one request. Requests queue for it in arrival order.
    prediction_seconds: float = 0.0

    def capacity(self, lengths: Sequence[int], prompt_tokens: Sequence[int]) -> float:
        """Requests per second with every slot in use."""
        per_token = self.step_seconds / self.slots + self.seconds_per_sequence
        prefill = self.seconds_per_prefill_token * np.mean(prompt_tokens)
        return float(1 / (per_token * np.mean(lengths) + prefill))


@dataclass(frozen=True)
class Workload:
    """Requests in order of arrival. `limits` are where their predictions are censored."""

    arrivals: Sequence[float]
    lengths: Sequence[int]
    prompt_tokens: Sequence[int]
    limits: Sequence[float]


def simulate(
    workload: Workload, scores: Sequence[Score], settings: Settings, engine: EngineModel
) -> Outcome:
    largest = max(map(sum, zip(workload.lengths, workload.prompt_tokens, strict=True)))
    if largest > engine.kv_tokens:
        raise ValueError(f"a request needs {largest} KV tokens, and would wait for ever")
    return _Simulation(workload, scores, settings, engine).run()


class _Simulation:
    def __init__(
        self, workload: Workload, scores: Sequence[Score], settings: Settings, engine: EngineModel
    ) -> None:
        self.workload, self.scores, self.engine = workload, scores, engine
        self.settings = settings
        self.queue = WaitingQueue(settings, engine.slots)
        self.now = 0.0
        self.step = 0
        self.arrived = 0
        self.kv_used = 0
        self.predicting: deque[int] = deque()
        self.predictor_free_at = 0.0
        #: Request → the step at which it ends, in order of admission.
        self.running: dict[int, int] = {}
        self.endings: list[tuple[int, int]] = []
        self.preempted: deque[int] = deque()
        self.generated = [0] * len(scores)
        self.first_token = np.full(len(scores), math.nan)
        self.finished = np.full(len(scores), math.nan)

    def run(self) -> Outcome:
        while self.running or self.preempted or self.queue or self.next_arrival < math.inf:
            if not (self.running or self.preempted or self.queue):
                self.now = max(self.now, self.next_arrival)
            self.receive()
            self.predict()
            self.advance(admitted=[] if self.preempt() else self.admit())
            self.retire()
        arrivals, lengths = np.array(self.workload.arrivals), np.array(self.workload.lengths)
        return Outcome(arrivals, self.first_token, self.finished, lengths)

    @property
    def next_arrival(self) -> float:
        arrivals = self.workload.arrivals
        return arrivals[self.arrived] if self.arrived < len(arrivals) else math.inf

    def context(self, request: int) -> int:
        return self.workload.prompt_tokens[request] + self.generated[request]

    def receive(self) -> None:
        while self.next_arrival <= self.now:
            score = unpredicted(self.settings, self.workload.limits[self.arrived])
            self.queue.add(self.arrived, score, self.next_arrival)
            self.predicting.append(self.arrived)
            self.arrived += 1

    def predict(self) -> None:
        while self.predicting:
            request = self.predicting[0]
            if request in self.queue:
                start = max(self.predictor_free_at, self.workload.arrivals[request])
                if start + self.engine.prediction_seconds > self.now:
                    return
                self.predictor_free_at = start + self.engine.prediction_seconds
                self.queue.rescore(request, self.scores[request])
            self.predicting.popleft()

    def preempt(self) -> bool:
        """As vLLM does: the newest request gives up its cache and recomputes it later."""
        before = len(self.preempted)
        while self.kv_used + len(self.running) > self.engine.kv_tokens:
            request, end = self.running.popitem()
            self.generated[request] = self.workload.lengths[request] - (end - self.step)
            self.kv_used -= self.context(request)
            self.preempted.appendleft(request)
        return len(self.preempted) > before

    def admit(self) -> list[int]:
        vacant = self.engine.slots - len(self.running)
        admitted = []
        for request in [*self.preempted, *self.queue.head(vacant, self.now)][:vacant]:
            if self.kv_used + self.context(request) + len(self.running) >= self.engine.kv_tokens:
                break
            if self.preempted:
                self.preempted.popleft()
            else:
                self.queue.remove(request)
            self.kv_used += self.context(request)
            end = self.step + self.workload.lengths[request] - self.generated[request]
            self.running[request] = end
            heapq.heappush(self.endings, (end, request))
            admitted.append(request)
        return admitted

    def advance(self, admitted: list[int]) -> None:
        """Takes one step with prefills in it, or all the steps up to the next thing to decide."""
        engine, batch = self.engine, len(self.running)
        seconds = engine.step_seconds + engine.seconds_per_sequence * batch
        steps = 1
        if admitted:
            seconds += engine.seconds_per_prefill_token * sum(map(self.context, admitted))
        else:
            bounds = [self.endings[0][0] - self.step, (engine.kv_tokens - self.kv_used) / batch]
            if batch < engine.slots:
                bounds.append(1 if self.predicting else (self.next_arrival - self.now) / seconds)
            steps = max(1, int(min(bounds)))
        self.now += steps * seconds
        self.step += steps
        self.kv_used += steps * batch
        for request in admitted:
            if not self.generated[request]:
                self.first_token[request] = self.now

    def retire(self) -> None:
        while self.endings and self.endings[0][0] <= self.step:
            end, request = heapq.heappop(self.endings)
            # A preempted request leaves its old ending behind.
            if self.running.get(request) == end:
                del self.running[request]
                self.generated[request] = self.workload.lengths[request]
                self.kv_used -= self.context(request)
                self.finished[request] = self.now
