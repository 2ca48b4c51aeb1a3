"""The sidecar, and the init container that hands vLLM the plug-in."""

import json
import re

from tie_operator.rendering._containers import (
    LOCKED_DOWN,
    PLUGIN,
    SCRATCH,
    SIDECAR_PORT,
    SOCKET,
    SOCKETS,
    Claims,
    from_secret,
    variables,
    words,
)
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._overlay import overlay_of
from tie_operator.resource._inference import Inference
from tie_operator.resource._schema import Json
from tie_operator.resource._spec import Spec

SIDECAR = "tie-sidecar"
#: The ways in which a container can be given an encoder that the image lacks.
_OTHER_ENCODER = re.compile(r'TIE_ENCODER|--encoder|/opt/encoder|"envFrom"')


def plugin_and_sidecar(
    inference: Inference, installation: Installation, claims: Claims
) -> list[Json]:
    spec = inference.spec
    mounts: list[Json] = [SOCKETS, SCRATCH]
    flags = {
        "socket": SOCKET,
        "http-host": "0.0.0.0",
        "http-port": SIDECAR_PORT,
        "keep-alive": True,
        **ordering_flags(spec, claims, mounts),
    }
    if claim := spec.predictor.state_claim:
        flags["state-dir"] = claims.mount(claim, "state", mounts, read_only=False)
    overlay = overlay_of(spec.pod_template.spec, "initContainers", SIDECAR)
    image = installation.tie_image(with_torch=may_need_torch(spec, overlay))
    common = {
        "image": spec.sidecar.image or image,
        "resources": spec.sidecar.resources.as_json(),
        "securityContext": LOCKED_DOWN,
    }
    plugin = {
        "name": "tie-plugin",
        "command": ["tie", "install-plugin", PLUGIN["mountPath"]],
        "volumeMounts": [PLUGIN],
    }
    # No probes, and its Secret is optional: either could keep vLLM from starting or serving.
    sidecar = {
        "name": SIDECAR,
        "restartPolicy": "Always",
        "command": ["tie", "sidecar"],
        "args": words(flags),
        "env": predictor_variables(inference),
        "ports": [{"name": "tie-metrics", "containerPort": SIDECAR_PORT}],
        "volumeMounts": mounts,
    }
    return [plugin | common, sidecar | common]


def may_need_torch(spec: Spec, overlay: list[Json]) -> bool:
    """Every predictor on one of the image's own encoders runs without it. Others may not."""
    text = json.dumps(overlay)
    own_predictor = spec.predictor.name or spec.predictor.claim or "--predictor" in text
    return bool(own_predictor and _OTHER_ENCODER.search(text))


def ordering_flags(spec: Spec, claims: Claims, mounts: list[Json]) -> Json:
    """The scheduler's and the predictor's. A predictor on a claim is added to `mounts`."""
    predictor = spec.predictor
    source = predictor.name and predictor.name.removeprefix("hf://")
    if predictor.claim:
        source = claims.mount(predictor.claim, "predictor", mounts, read_only=True)
    settings = [*spec.scheduler, *(spec.objectives or ())]
    return {
        **{name.replace("_", "-"): value for name, value in settings},
        "predictor": source,
        "batch-size": predictor.batch_size,
        "batch-wait-ms": predictor.batch_wait_ms,
        "no-online-learning": not predictor.online_learning,
        "state-dir": f"{SCRATCH['mountPath']}/state",
    }


def predictor_variables(inference: Inference) -> list[Json]:
    """The peers are not flags, because an older image that `sidecar.image` pins must start."""
    values = {
        "HOME": SCRATCH["mountPath"],
        "TIE_PEERS": f"{inference.pods_host}:{SIDECAR_PORT}",
        "TIE_STATE_OWNER": inference.state_owner,
    }
    token = inference.spec.predictor.token_secret
    return [*variables(values), *from_secret("HF_TOKEN", token, optional=True)]
