"""A real engine's limits and step costs, from the metrics of its sidecar."""

from http.client import HTTPException

from tie._errors import TieError
from tie.bench._local import samples
from tie.scheduling.cost._model import Limits, StepCosts
from tie.sidecar._metrics import COST_GAUGES, LIMIT_GAUGES

_NEWER_GAUGES = ("tie_context_cost_seconds", "tie_prompt_context_cost_seconds")


def measured(url: str) -> tuple[Limits, StepCosts]:
    root = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/metrics")
    if not root.startswith(("http://", "https://")):
        raise TieError(f"--sidecar {url} is not an HTTP address, such as http://127.0.0.1:9400")
    try:
        values = {sample.name: sample.value for sample in samples(root)}
    except (OSError, HTTPException, ValueError) as error:
        raise TieError(f"cannot read the metrics at {root}: {error}") from None
    values = dict.fromkeys(_NEWER_GAUGES, 0.0) | values
    try:
        costs = StepCosts(*(values[f"tie_{name}"] for name in COST_GAUGES))
        slots, kv_tokens, step_tokens = (values[f"tie_{name}"] for name in LIMIT_GAUGES)
    except KeyError as error:
        raise TieError(
            f"{root} has no metric {error}: give the sidecar's port, 9400 unless you changed it, "
            "and upgrade a sidecar that is too old to estimate costs"
        ) from None
    if not (costs.step > 0 and slots >= 1):
        raise TieError(f"the sidecar at {root} has measured no steps yet: send vLLM some requests")
    return Limits(int(slots), kv_tokens, step_tokens), costs
