"""The sidecar's Prometheus metrics. Their names are public. No label comes from a request."""

from collections.abc import Mapping, Sequence
from functools import partial

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from tie.prediction._metrics import PredictionMetrics
from tie.scheduling._objective import RESULTS
from tie.scheduling.cost._model import Limits, StepCosts
from tie.scheduling.engine._planner import Steps
from tie.scheduling.engine._pressure import Load
from tie_proto.v1 import scheduler_pb2 as pb

_REASONS = {
    number: name.removeprefix("FALLBACK_REASON_").lower()
    for name, number in pb.FallbackReason.items()
}
#: Gauges that repeat a field of /pressure.
_PRESSURE_GAUGES = {
    "engines": ("engines_connected", "Engines with an open stream."),
    "waiting_requests": ("queue_depth", "Requests waiting for a slot."),
    "running_requests": ("running_requests", "Requests admitted and not finished."),
    "waiting_tokens": ("backlog_tokens", "Predicted output tokens of the waiting requests."),
    "queue_seconds": ("queue_seconds", "Seconds that the waiting requests' work will take."),
    "arriving_seconds_per_second": ("load", "Seconds of engine work that arrive each second."),
}
#: In the order of `StepCosts` and of `Limits`, whose layout has no gauge.
COST_GAUGES = {
    "step_cost_seconds": "The estimated fixed time of a step.",
    "sequence_cost_seconds": "The estimated time that each request adds to a step.",
    "prompt_token_cost_seconds": "The estimated time to read a prompt token.",
    "context_cost_seconds": "The estimated time that a token of context adds to an output token.",
    "prompt_context_cost_seconds": "The same for a prompt token.",
}
LIMIT_GAUGES = {
    "slots": "Requests that an engine runs at once.",
    "kv_tokens": "Tokens that an engine's KV cache holds.",
    "step_tokens": "Tokens that one step takes.",
}


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.prediction = PredictionMetrics(registry)
        gauge = partial(Gauge, namespace="tie", registry=registry)
        counter = partial(Counter, namespace="tie", registry=registry)
        histogram = partial(Histogram, namespace="tie", registry=registry)

        self._pressure = {field: gauge(*text) for field, text in _PRESSURE_GAUGES.items()}
        self._costs = [gauge(*text) for text in COST_GAUGES.items()]
        self._limits = [gauge(*text) for text in LIMIT_GAUGES.items()]
        self._oldest_wait = gauge("oldest_wait_seconds", "Age of the oldest waiting request.")
        self._beta = gauge("beta", "The weight of tail risk; the highest among the engines.")
        self._in_play = gauge("conversations_in_play", "Conversations whose contexts are kept.")
        self._held = gauge("conversations_held", "Conversations whose turns wait for room.")
        self.predictor_ready = gauge("predictor_ready", "1 once the predictor has loaded.")

        self.generated_tokens = counter("generated_tokens", "Output tokens that engines reported.")
        self._prompt_tokens = counter("prompt_tokens", "Prompt tokens that engines have read.")
        self._steps = counter("steps", "Steps that engines have taken.")
        self._rejected = counter("rejected_requests", "Requests that vLLM's queue limits refused.")
        self._reread = counter("reread_tokens", "Tokens of context read again after eviction.")
        self._results = counter("objective_requests", "Requests with an objective.", ["result"])
        self._admissions = counter("admissions", "Admissions, by whose order chose.", ["order"])
        self._fallbacks = counter("fallbacks", "Engines' falls to arrival order.", ["reason"])
        for family, labels in (
            (self._admissions, ("sidecar", "arrival")),
            (self._results, RESULTS),
            (self._fallbacks, _REASONS.values()),
        ):
            for label in labels:
                family.labels(label)

        self._wait = histogram(
            "wait_seconds",
            "From arrival to admission.",
            buckets=(0.01, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600, 1800),
        )
        self.prediction_lag = histogram(
            "prediction_lag_seconds",
            "From a waiting request's arrival to its prediction.",
            buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 60),
        )
        self.prediction_error = histogram(
            "prediction_error",
            "|ln(length / predicted median)| of complete answers.",
            buckets=(0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3),
        )

    def connected(self, limits: Limits) -> None:
        for gauge, limit in zip(self._limits, limits[:3], strict=True):
            gauge.set(limit)

    def worked(self, steps: Steps, rejected: int, costs: StepCosts | None) -> None:
        self._steps.inc(steps.steps)
        self._prompt_tokens.inc(steps.prompt_tokens)
        self._rejected.inc(rejected)
        for gauge, seconds in zip(self._costs, costs or (), strict=False):
            gauge.set(seconds)

    def admitted(self, wait: float, picked: bool) -> None:
        self._wait.observe(wait)
        self._admissions.labels("sidecar" if picked else "arrival").inc()

    def reread(self, tokens: int) -> None:
        self._reread.inc(tokens)

    def judged(self, result: str) -> None:
        self._results.labels(result).inc()

    def fell_back(self, reason: int) -> None:
        self._fallbacks.labels(_REASONS.get(reason, "unspecified")).inc()

    def render(self, loads: Sequence[Load], pressure: Mapping[str, float | None]) -> bytes:
        for field, gauge in self._pressure.items():
            gauge.set(pressure[field] or 0)
        self._oldest_wait.set(max((load.oldest_wait_seconds for load in loads), default=0))
        self._beta.set(max((load.beta for load in loads), default=0))
        self._in_play.set(sum(load.cache.in_play for load in loads))
        self._held.set(sum(load.cache.held for load in loads))
        return generate_latest(self._registry)
