"""The events that a change of status calls for."""

from collections.abc import Iterator

from tie_operator.kube._lease import micro_time
from tie_operator.resource._inference import API_VERSION, GROUP, KIND
from tie_operator.resource._schema import Json
from tie_operator.status._states import condition


def events(before: Json, after: Json, identity: str) -> Iterator[Json]:
    """`before` and `after` are the whole TIEInference."""
    metadata = after["metadata"]
    regarding = {name: metadata[name] for name in ("name", "namespace", "uid")}
    for severity, reason, note in _news(before, after):
        yield {
            "metadata": {
                "generateName": f"{metadata['name'][:40].rstrip('.-')}-",
                "namespace": metadata["namespace"],
            },
            "regarding": {"apiVersion": API_VERSION, "kind": KIND, **regarding},
            "type": severity,
            "reason": reason,
            "note": note,
            "action": "Reconcile",
            "eventTime": micro_time(),
            "reportingController": f"{GROUP}/operator",
            "reportingInstance": identity,
        }


def _news(before: Json, after: Json) -> Iterator[tuple[str, str, str]]:
    for kind, worth_telling, severity in (
        ("Degraded", "True", "Warning"),
        ("Ready", "True", "Normal"),
        ("UpToDate", "False", "Normal"),
        ("Queueing", "False", "Normal"),
    ):
        was, now = condition(before, kind), condition(after, kind)
        if now.get("status") == worth_telling and now["reason"] != was.get("reason"):
            yield severity, now["reason"], now["message"]

    was, now = (body.get("status", {}).get("autoscaling", {}) for body in (before, after))
    if not now:
        return
    granted, wanted = now["grantedReplicas"], now["wantedReplicas"]
    # A first decision is set against the pods that there were, of which a rollout has extra.
    existing = before.get("status", {}).get("replicas", granted)
    previous = was.get("grantedReplicas", min(existing, granted))
    note = f"Wanted {wanted}, granted {granted}. {now['message']}"
    if granted != previous:
        yield "Normal", "ScaledUp" if granted > previous else "ScaledDown", note
    if now["reason"] == "BudgetExhausted" != was.get("reason"):
        yield "Warning", now["reason"], note
