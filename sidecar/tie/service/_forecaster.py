"""Runs the predictor beside the event loop, in dynamic batches, and lets it learn when idle."""

import asyncio
import contextlib
import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from tie.scheduling._request import Request
from tie.service._backlog import Backlog
from tie.service._metrics import Metrics
from tie_proto._transport import MAX_PROMPT_CHARACTERS

#: Features are a few kilobytes a request, so only this many are held for learning.
_MAX_FEATURES = 8192
_HUNG_SECONDS = 120.0

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


#: Called once a batch, with all the requests in it that were submitted with this handler.
OnPrediction = Callable[[Sequence[Request]], None]


class Predictor(Protocol):
    @property
    def horizon(self) -> int: ...
    @property
    def nu(self) -> float: ...
    def predict(self, texts: Sequence[str]) -> Any: ...


class Learner(Protocol):
    promotions: int
    rollbacks: int

    def observe(self, features: Any, length: int, censored: bool) -> None: ...
    def step(self) -> bool: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Batching:
    size: int = 32
    wait_seconds: float = 0.003


class Forecaster:
    """Every method is for the event loop. Only the worker thread touches the model."""

    def __init__(self, batching: Batching, metrics: Metrics) -> None:
        self.predictor: Predictor | None = None
        self.learner: Learner | None = None
        self._batching = batching
        self._metrics = metrics
        self._backlog = Backlog()
        self._batch: dict[Request, str] = {}
        self._handlers: dict[Request, OnPrediction] = {}
        self._features: dict[Request, Any] = {}
        self._lessons: deque[tuple[Any, int, bool]] = deque(maxlen=_MAX_FEATURES)
        self._worker = ThreadPoolExecutor(1, "tie-predictor")
        self._busy_since = math.inf
        self._work = asyncio.Event()
        self._failing = False
        metrics.prediction_backlog.set_function(lambda: len(self._backlog))

    @property
    def hung(self) -> bool:
        return time.monotonic() - self._busy_since > _HUNG_SECONDS

    def submit(self, request: Request, prompt: str, urgent: bool, then: OnPrediction) -> None:
        if prompt and self.predictor:
            self._handlers[request] = then
            if not self._backlog.add(request, prompt[-MAX_PROMPT_CHARACTERS:], urgent):
                self._metrics.predictions.labels("dropped").inc()
            self._work.set()

    def postpone(self, request: Request) -> None:
        self._backlog.postpone(request)

    def learn(self, request: Request, censored: bool) -> None:
        if (features := self._features.get(request)) is not None:
            self._lessons.append((features, request.generated, censored))
            self._work.set()

    def forget(self, request: Request) -> None:
        self._backlog.discard(request)
        self._batch.pop(request, None)
        self._features.pop(request, None)
        self._handlers.pop(request, None)

    async def run(self) -> None:
        while True:
            self._work.clear()
            if self.predictor and self._backlog:
                await self._fill_batch()
                await self._predict(self.predictor)
            elif not (self.learner and await self._study(self.learner)):
                await self._work.wait()

    async def close(self) -> None:
        if self.learner and not self.hung:
            await self._in_worker(self.learner.close)

    async def _fill_batch(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._batching.wait_seconds):
                while len(self._backlog) < self._batching.size:
                    self._work.clear()
                    await self._work.wait()
        self._batch = self._backlog.take(self._batching.size)

    async def _predict(self, predictor: Predictor) -> None:
        # The samples of one `n > 1` request share a prompt.
        rows = {text: row for row, text in enumerate(dict.fromkeys(self._batch.values()))}
        if not rows:
            return
        try:
            result = await self._in_worker(lambda: predictor.predict(list(rows)))
            mu, sigma = (np.reshape(x, len(rows)).tolist() for x in (result.mu, result.sigma))
        except Exception as error:
            self._note_failure(type(error).__name__)
            mu = sigma = [math.nan] * len(rows)
        by_engine = defaultdict(list)
        # Requests that finished meanwhile have left the batch.
        for request, text in self._batch.items():
            row = rows[text]
            if not (abs(mu[row]) < 100 and 0 <= sigma[row] < 100):
                self._note_failure("a value out of range")
                self._metrics.predictions.labels("failed").inc()
                continue
            self._failing = False
            self._metrics.predictions.labels("ok").inc()
            request.mu, request.sigma = mu[row], sigma[row]
            by_engine[self._handlers.pop(request)].append(request)
            if self.learner and len(self._features) < _MAX_FEATURES:
                self._features[request] = np.array(result.features[row])
        self._batch = {}
        for rescore, requests in by_engine.items():
            rescore(requests)

    async def _study(self, learner: Learner) -> bool:
        lessons = list(self._lessons)
        self._lessons.clear()

        def study() -> bool:
            for lesson in lessons:
                learner.observe(*lesson)
            return learner.step()

        try:
            more = await self._in_worker(study)
        except Exception:
            _log.exception("Online learning failed and is now off")
            self.learner = None
            return False
        self._metrics.learned(learner.promotions, learner.rollbacks)
        return more

    async def _in_worker(self, work: Callable[[], _T]) -> _T:
        self._busy_since = time.monotonic()
        try:
            return await asyncio.get_running_loop().run_in_executor(self._worker, work)
        finally:
            self._busy_since = math.inf

    def _note_failure(self, cause: str) -> None:
        """Once per run of failures, and without the message, which may quote a prompt."""
        if not self._failing:
            self._failing = True
            _log.warning("A prediction failed (%s). Such requests wait unpredicted.", cause)
