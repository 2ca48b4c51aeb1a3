"""The model's pod: stock vLLM, the init container that hands it the plug-in, and the sidecar."""

from tie._errors import TieError
from tie_operator.rendering import _adapters
from tie_operator.rendering._containers import PLUGIN, SCRATCH, SOCKETS, Claims
from tie_operator.rendering._engine import ENGINE, HOME, SHARED_MEMORY, engine_container
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._overlay import merge
from tie_operator.rendering._sidecar import SIDECAR, plugin_and_sidecar
from tie_operator.resource._inference import LABEL, Inference
from tie_operator.resource._schema import Json

# The user that the stock image provides. It is the pod's, so that `podTemplate` can name another.
_VLLM_USER = {"runAsUser": 2000, "runAsGroup": 0}
_WRITABLE_CLAIM = {"fsGroup": 0, "fsGroupChangePolicy": "OnRootMismatch"}
#: A worker is as ready as its leader, and restarts when the leader does.
_LEADER_ONLY = {"containers": [{"name": ENGINE, "startupProbe": None, "livenessProbe": None}]}


def pod_template(inference: Inference, installation: Installation, *, worker: bool = False) -> Json:
    spec, claims = inference.spec, Claims()
    engine = engine_container(spec, installation, claims, worker=worker)
    helpers = plugin_and_sidecar(inference, installation, Claims() if worker else claims)
    pod = {
        "automountServiceAccountToken": False,
        # A Service named vllm would otherwise set VLLM_PORT to a URL, which vLLM dies on.
        "enableServiceLinks": False,
        "terminationGracePeriodSeconds": spec.engine.drain_seconds,
        "initContainers": helpers,
        "containers": [engine],
        "volumes": [
            *({"name": each["name"], "emptyDir": {}} for each in (PLUGIN, SOCKETS, SCRATCH, HOME)),
            {"name": SHARED_MEMORY["name"], "emptyDir": {"medium": "Memory"}},
            *claims.volumes(),
            *([] if spec.model.adapters is None else [_adapters.VOLUME]),
        ],
    }
    context: Json = dict(_VLLM_USER) if spec.engine.restricted else {}
    keeps_state = spec.predictor.state_claim and not worker
    if keeps_state or (spec.engine.restricted and spec.model.cache_claim):
        context |= _WRITABLE_CLAIM
    if context:
        pod["securityContext"] = context
    template: Json = merge({"metadata": {}, "spec": pod}, spec.pod_template.as_json())
    if engine["image"] is None and _lacks_image(template["spec"].get("containers")):
        raise TieError(
            f"spec.engine.image: must be set, since the chart has no vLLM image for "
            f"{spec.engine.gpu_resource}"
        )
    theirs = template["spec"].get("tolerations", [])
    if spec.engine.gpus and isinstance(theirs, list):
        taint = {"key": spec.engine.gpu_resource, "operator": "Exists", "effect": "NoSchedule"}
        template["spec"]["tolerations"] = [taint, *theirs]
    template["metadata"]["labels"] = template["metadata"].get("labels", {}) | inference.labels
    if worker:
        return _as_worker(template, inference)
    if spec.model.adapters is not None:
        listed = {_adapters.ANNOTATION: _adapters.listing(spec.model)}
        template["metadata"] = merge(template["metadata"], {"annotations": listed})
    return template


def _as_worker(template: Json, inference: Inference) -> Json:
    # With no value, the label shows these pods to the operator's watch and to no model's selector.
    labels = {"app.kubernetes.io/name": "tie-worker", LABEL: "", **inference.worker_selector}
    worker: Json = merge(template, {"metadata": {"labels": labels}, "spec": _LEADER_ONLY})
    if isinstance(helpers := worker["spec"].get("initContainers"), list):
        worker["spec"]["initContainers"] = [
            each for each in helpers if not (isinstance(each, dict) and each.get("name") == SIDECAR)
        ]
    return worker


def _lacks_image(containers: object) -> bool:
    """`podTemplate` may have named one, or may be nonsense that the API server will refuse."""
    return isinstance(containers, list) and any(
        isinstance(each, dict) and each.get("image", "") is None for each in containers
    )
