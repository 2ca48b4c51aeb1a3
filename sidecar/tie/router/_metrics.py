"""The picker's Prometheus metrics. Their names are public."""

import re
from collections.abc import Mapping
from functools import cache, partial

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from tie.scheduling.fleet._fair_shares import OTHERS

MAX_LABELS = 32
_FIT_FOR_A_LABEL = re.compile(r"[\w.:@/-]{0,64}", re.ASCII)
_NO_TENANT = "(none)"
_RESULTS = (
    *("released", "passed", "left"),
    *("queue_full", "timed_out", "unauthorized", "no_pod", "bad_header"),
)
_PRESSURE_GAUGES = {
    "pods": ("pods", "Pods that are up, awake and not ejected."),
    "running_requests": ("running_requests", "Requests released and not finished."),
    "oldest_wait_seconds": ("oldest_wait_seconds", "Age of the oldest held request."),
}


class PickerMetrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        gauge = partial(Gauge, namespace="tie_picker", registry=registry)
        counter = partial(Counter, namespace="tie_picker", registry=registry)
        self._labels = {"": _NO_TENANT}
        self._pressure = {field: gauge(*text) for field, text in _PRESSURE_GAUGES.items()}
        self._depth = gauge("queue_depth", "Requests held.", ["tenant"])
        self._queue_seconds = gauge("queue_seconds", "Seconds that the held work will take.")
        self.queued_bytes = gauge("queued_bytes", "Bytes of the held requests' bodies.")
        self.ejected_pods = gauge("ejected_pods", "Pods left out for hanging or failing requests.")
        self.predictor_ready = gauge("predictor_ready", "1 once the predictor has loaded.")
        requests = counter("requests", "Requests, by their fate.", ["tenant", "result"])
        self._requests = cache(requests.labels)
        self._seconds = counter("engine_seconds", "Engine time used.", ["tenant"])
        self.feedback = counter("lessons", "Requests whose length a sidecar has reported.")
        self.wait = Histogram(
            "tie_picker_wait_seconds",
            "From arrival to release.",
            buckets=(0.01, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600, 1800),
            registry=registry,
        )
        for label in (_NO_TENANT, OTHERS):
            self._open(label)

    def count(self, tenant: str, result: str) -> None:
        self._requests(self._label(tenant), result).inc()

    def used(self, tenant: str, seconds: float) -> None:
        self._seconds.labels(self._label(tenant)).inc(seconds)

    def render(self, pressure: Mapping[str, float | None], depths: Mapping[str, int]) -> bytes:
        for field, gauge in self._pressure.items():
            gauge.set(pressure[field] or 0)
        self._queue_seconds.set((pressure["waiting_seconds"] or 0) / (pressure["pods"] or 1))
        for label in (*self._labels.values(), OTHERS):
            self._depth.labels(label).set(0)
        for tenant, depth in depths.items():
            self._depth.labels(self._label(tenant)).inc(depth)
        return generate_latest(self._registry)

    def _label(self, tenant: str) -> str:
        """The first tenants to come get labels of their own."""
        is_new = tenant not in self._labels
        if is_new and len(self._labels) <= MAX_LABELS and _FIT_FOR_A_LABEL.fullmatch(tenant):
            self._labels[tenant] = tenant
            self._open(tenant)
        return self._labels.get(tenant, OTHERS)

    def _open(self, label: str) -> None:
        self._seconds.labels(label)
        for result in _RESULTS:
            self._requests(label, result)
