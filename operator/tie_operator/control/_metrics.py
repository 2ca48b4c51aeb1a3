"""The operator's metrics. Only the leader reports on models, so that sums need no care."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from tie_operator.control._autoscaler import GpuUse
from tie_operator.kube._cache import key_of
from tie_operator.kube._kinds import INFERENCE
from tie_operator.resource._schema import Json
from tie_operator.status._states import condition

_PER_MODEL = {
    "ready": "1 while the TIEInference is Ready.",
    "ready_replicas": "Pods that take requests.",
    "wanted_replicas": "Replicas that the load calls for.",
    "granted_replicas": "Replicas that the GPU budget allows.",
    "queue_seconds": "Seconds of work that wait in the mean replica.",
}


def process_metrics(*, leading: bool, reconciles: Counter[str]) -> Iterator[Metric]:
    yield GaugeMetricFamily("tie_operator_leader", "1 while holding the Lease.", int(leading))
    passes = CounterMetricFamily(
        "tie_operator_reconciles", "Passes over a TIEInference.", labels=["result"]
    )
    for result in ("success", "failure"):
        passes.add_metric([result], reconciles[result])
    yield passes


def model_metrics(inferences: list[Json], gpus: Mapping[str, GpuUse]) -> Iterator[Metric]:
    families = {
        name: GaugeMetricFamily(f"tie_operator_{name}", meaning, labels=["namespace", "inference"])
        for name, meaning in _PER_MODEL.items()
    }
    for key, body in {key_of(INFERENCE, body): body for body in inferences}.items():
        status = body.get("status", {})
        scaling = status.get("autoscaling", {})
        values = {
            "ready": int(condition(body, "Ready").get("status") == "True"),
            "ready_replicas": status.get("readyReplicas"),
            "wanted_replicas": scaling.get("wantedReplicas"),
            "granted_replicas": scaling.get("grantedReplicas"),
            "queue_seconds": scaling.get("queueSeconds"),
        }
        for name, value in values.items():
            if value is not None:
                families[name].add_metric(key, value)
    yield from families.values()

    budget = GaugeMetricFamily("tie_operator_gpu_budget", "GPUs to share.", labels=["resource"])
    used = GaugeMetricFamily(
        "tie_operator_gpus_used", "GPUs granted, or held by pods.", labels=["resource"]
    )
    for resource, use in gpus.items():
        budget.add_metric([resource], use.budget)
        used.add_metric([resource], use.used)
    yield from (budget, used)
