"""The model's pod: stock vLLM, the init container that hands it the plug-in, and the sidecar."""

from tie._errors import TieError
from tie_operator.rendering._containers import PLUGIN, SCRATCH, SOCKETS, Claims
from tie_operator.rendering._engine import HOME, SHARED_MEMORY, engine_container
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._overlay import merge
from tie_operator.rendering._sidecar import plugin_and_sidecar
from tie_operator.resource._inference import Inference
from tie_operator.resource._schema import Json

# The user that the stock image provides. It is the pod's, so that `podTemplate` can name another.
_VLLM_USER = {"runAsUser": 2000, "runAsGroup": 0}
_WRITABLE_CLAIM = {"fsGroup": 0, "fsGroupChangePolicy": "OnRootMismatch"}


def pod_template(inference: Inference, installation: Installation) -> Json:
    spec, claims = inference.spec, Claims()
    engine = engine_container(spec, installation, claims)
    helpers = plugin_and_sidecar(inference, installation, claims)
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
        ],
    }
    if spec.engine.restricted:
        pod["securityContext"] = _VLLM_USER | (_WRITABLE_CLAIM if spec.model.cache_claim else {})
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
    return template


def _lacks_image(containers: object) -> bool:
    """`podTemplate` may have named one, or may be nonsense that the API server will refuse."""
    return isinstance(containers, list) and any(
        isinstance(each, dict) and each.get("image", "") is None for each in containers
    )
