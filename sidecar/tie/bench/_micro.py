"""What TIE's own parts cost, each beside a baseline measured in the same run."""

import asyncio
import importlib.util
import statistics
import time
from collections import deque
from collections.abc import Callable
from itertools import count
from types import SimpleNamespace
from typing import cast

import numpy as np

from tie.prediction._forecaster import Batching, Forecaster, Predictor
from tie.prediction._records import OnPrediction
from tie.prompts._sketch import Traits
from tie.scheduling._request import Request
from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.scheduling.cost._estimator import Estimator
from tie.scheduling.cost._logt import moments
from tie.scheduling.engine._traffic import Traffic
from tie.sidecar._engine_state import EngineState, Shared
from tie.sidecar._metrics import Metrics
from tie_proto.v1 import scheduler_pb2 as pb

BATCH = 32
SLOTS = 256
_HORIZON = 2048


def microseconds(*works: Callable[[], object], rounds: int) -> list[float]:
    """Median times. The works take turns, so that a busy moment falls on all of them alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for work, samples in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            samples.append(time.perf_counter() - start)
    return [1e6 * statistics.median(samples) for samples in times]


def scoring() -> dict[str, float]:
    """One of the sidecar's batches, by quadrature and by the paper's 10,000 draws a request."""
    random, settings = np.random.default_rng(0), Settings()
    mu, sigma = random.uniform(2, 7, BATCH), random.uniform(0.1, 1.2, BATCH)

    def monte_carlo() -> list[tuple[float, float]]:
        scores = []
        for m, s in zip(mu, sigma, strict=True):
            log_lengths = m + s * random.standard_t(DEFAULT_NU, 10_000)
            lengths = np.exp(np.minimum(log_lengths, np.log(_HORIZON)))
            tail = lengths[lengths >= np.quantile(lengths, settings.alpha)]
            scores.append((lengths.mean(), tail.mean()))
        return scores

    def quadrature() -> list[object]:
        return [moments(mu, sigma, _HORIZON, DEFAULT_NU, settings.alpha) for _ in range(20)]

    sampled, integrated = microseconds(monte_carlo, quadrature, rounds=50)
    return {
        "monte_carlo_us": sampled / BATCH,
        "quadrature_us": integrated / 20 / BATCH,
        "speedup": sampled / (integrated / 20),
    }


def sidecar_queue() -> dict[str, float]:
    """A request's whole life in the sidecar, the predictor aside, at two depths of queue."""

    async def measure() -> list[float]:
        return microseconds(_SteadyQueue(1_000).cycle, _SteadyQueue(100_000).cycle, rounds=300)

    shallow, deep = asyncio.run(measure())
    return {"at_1000_us": shallow / BATCH, "at_100000_us": deep / BATCH, "ratio": deep / shallow}


class _SteadyQueue(Forecaster):
    """Stands in for the predictor too, and keeps the queue at one depth."""

    def __init__(self, depth: int) -> None:
        metrics = Metrics()
        super().__init__(Batching(), metrics.prediction)
        self.predictor = cast(Predictor, SimpleNamespace(horizon=_HORIZON, nu=DEFAULT_NU))
        shared = Shared(Settings(), self, Traffic(Settings.alpha), Estimator(), metrics)
        self._engine = EngineState(
            pb.Hello(slots=SLOTS, kv_tokens=400_000, step_tokens=8192), shared
        )
        self._tickets, self._random = count(1), np.random.default_rng(0)
        self._submitted: list[Request] = []
        self._arrive(depth)

    def submit(
        self, request: Request, prompt: str, urgent: bool, then: OnPrediction, traits: Traits = ()
    ) -> None:
        request.mu, request.sigma = self._random.uniform(2, 7), 0.5
        self._submitted.append(request)

    def cycle(self) -> None:
        self._arrive(BATCH)
        report = pb.ScheduleRequest(sent_at=time.monotonic())
        for ticket in self._engine.answer().picks[:BATCH]:
            report.events.add(admission=pb.Admission(ticket=ticket, admitted_at=report.sent_at))
            report.events.add(finish=pb.Finish(ticket=ticket, generated=100, complete=True))
        self._engine.hear(report)

    def _arrive(self, requests: int) -> None:
        report = pb.ScheduleRequest(sent_at=time.monotonic())
        for _ in range(requests):
            arrival = report.events.add().arrival
            arrival.ticket, arrival.max_tokens = next(self._tickets), _HORIZON
            arrival.arrived_at, arrival.prompt_size.tokens = report.sent_at, 1000
        self._engine.hear(report)
        self._engine.rescore(self._submitted)
        self._submitted.clear()


class _Waiting:
    """What the plug-in's queue reads of a vLLM request."""

    arrival_time, trace_headers = 0.0, None


def filling_a_slot() -> dict[str, float]:
    """The step loop's work for one request, from arrival to finish, with 10,000 waiting.

    Empty where vLLM is not installed.
    """
    if importlib.util.find_spec("vllm") is None:
        return {}
    from tie.engine._request_tracker import RequestTracker
    from tie.engine._waiting_queue import RankedQueue

    tracker, random = RequestTracker(), np.random.default_rng(0)
    tracker.attach(deque(maxlen=1000))
    queue = RankedQueue(tracker)
    for _ in range(10_000):
        queue.add_request(_Waiting())
    batches = iter(random.permutation(np.arange(1, 10_001))[:9600].reshape(-1, BATCH).tolist())

    def fill() -> None:
        picks = next(batches)
        for _ in picks:
            queue.add_request(_Waiting())
            queue.begin_step(picks, -1.0)
            queue.peek_request()
            request = queue.pop_request()
            queue.end_step()
            tracker.finish(request, complete=True)

    return {"step_loop_us": microseconds(fill, rounds=300)[0] / BATCH}
