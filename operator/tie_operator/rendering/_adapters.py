"""How a pod learns of its LoRA adapters: from an annotation, which the kubelet keeps in a file.

The template holds the list as it was when the pods were last replaced, and the operator keeps each
pod's own copy current. So a change restarts nothing, and only who may patch pods can make one.
"""

import json

from tie_operator.rendering._containers import Claims
from tie_operator.resource._adapters import entry, mount_name
from tie_operator.resource._inference import GROUP
from tie_operator.resource._model import Model
from tie_operator.resource._schema import Json

ANNOTATION = f"{GROUP}/adapters"
FLAGS = {
    "enable-lora": True,
    "middleware": "tie.engine._adapters.Adapters",
    "worker-extension-cls": "tie.engine._adapters.WorkerExtension",
}
_MOUNT = {"name": "tie-adapters", "mountPath": "/opt/tie/adapters", "readOnly": True}
FILE = f"{_MOUNT['mountPath']}/list"
VOLUME = {
    "name": _MOUNT["name"],
    "downwardAPI": {
        "items": [
            {"path": "list", "fieldRef": {"fieldPath": f"metadata.annotations['{ANNOTATION}']"}}
        ]
    },
}


def listing(model: Model) -> str:
    return json.dumps([entry(each) for each in model.adapters or ()], separators=(",", ":"))


def adapter_mounts(model: Model, claims: Claims) -> list[Json]:
    mounts = [_MOUNT]
    by_name = {each.claim.name: each.claim for each in model.adapters or () if each.claim}
    for _, claim in sorted(by_name.items()):
        claims.mount(claim, mount_name(claim), mounts, read_only=True)
    return mounts


def can_serve(template: Json, model: Model) -> bool:
    """Whether an earlier template has all that the model's adapters need."""
    if model.adapters is None:
        return True
    containers = template["spec"]["containers"]
    paths = {mount["mountPath"] for each in containers for mount in each.get("volumeMounts", [])}
    return all(mount["mountPath"] in paths for mount in adapter_mounts(model, Claims()))
