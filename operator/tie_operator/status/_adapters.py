"""Whether every replica serves the adapters, from what each pod says of them."""

from collections.abc import Mapping, Sequence

from tie_operator.resource._adapters import entry
from tie_operator.resource._model import Adapter
from tie_operator.status._failures import Cause

LOADED, FAILED = "Loaded", "AdapterFailed"
#: By a pod's word for it. vLLM's own message stays in the log, since anyone may read that word.
_FAILURES = {
    "NotFound": "was not found, or is private",
    "DownloadFailed": "could not be downloaded",
    "RankTooHigh": "needs a higher --max-lora-rank in engine.extraArgs",
    "Rejected": "was rejected by vLLM",
}


def adapters_cause(
    adapters: Sequence[Adapter], reports: Mapping[str, Mapping[str, str] | None]
) -> Cause:
    """`reports` are by the name of a serving pod, and each is by an adapter's id."""
    failed, loading = [], []
    for adapter in adapters:
        key = entry(adapter)["id"]
        states = {pod: (report or {}).get(key, "") for pod, report in sorted(reports.items())}
        if pod := next((pod for pod, state in states.items() if state in _FAILURES), None):
            failed.append(f"Adapter {adapter.name} {_FAILURES[states[pod]]}: see the log of {pod}.")
        elif set(states.values()) != {LOADED}:
            loading.append(adapter.name)
    if failed:
        return Cause(FAILED, " ".join(failed))
    if loading:
        return Cause("Loading", f"Not yet served by every replica: {', '.join(loading)}.")
    return Cause(LOADED, "Every ready replica serves every adapter.")
