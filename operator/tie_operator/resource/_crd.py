"""The CustomResourceDefinition, derived from the Python types."""

import json

from tie_operator.resource._inference import GROUP, KIND, PLURAL, VERSION
from tie_operator.resource._schema import Json, Section
from tie_operator.resource._spec import Spec
from tie_operator.resource._status import Status

_READY = '.status.conditions[?(@.type=="Ready")]'
# Name, type, path, and whether it takes `-o wide` to see it.
_COLUMNS = (
    ("Model", "string", ".spec.model.name", False),
    ("Ready", "string", f"{_READY}.status", False),
    ("Reason", "string", f"{_READY}.reason", False),
    ("Replicas", "integer", ".status.replicas", False),
    ("Available", "integer", ".status.readyReplicas", False),
    ("Queue", "number", ".status.autoscaling.queueSeconds", True),
    ("Wanted", "integer", ".status.autoscaling.wantedReplicas", True),
    ("Scaling", "string", ".status.autoscaling.reason", True),
    ("Endpoint", "string", ".status.endpoint", True),
    ("Age", "date", ".metadata.creationTimestamp", False),
)


def definition() -> Json:
    spec: Json = _schema_of(Spec) | {"description": "What to serve, and how."}
    # The spec's one stored default: the scale subresource cannot read an absent field.
    spec["properties"]["replicas"]["default"] = Spec.model_fields["replicas"].default
    status = _schema_of(Status) | {"description": "What the operator last saw."}
    # Flux and `helm --wait` take a resource with no observed generation for a healthy one.
    status["default"] = {"observedGeneration": 0}
    version = {
        "name": VERSION,
        "served": True,
        "storage": True,
        "subresources": {
            "status": {},
            "scale": {
                "specReplicasPath": ".spec.replicas",
                "statusReplicasPath": ".status.replicas",
                "labelSelectorPath": ".status.selector",
            },
        },
        "additionalPrinterColumns": [
            {"name": name, "type": kind, "jsonPath": path} | ({"priority": 1} if wide else {})
            for name, kind, path, wide in _COLUMNS
        ],
        "schema": {
            "openAPIV3Schema": {
                "type": "object",
                "description": "A model served by vLLM, shortest predicted answers first.",
                "required": ["spec"],
                "properties": {"spec": spec, "status": status},
            }
        },
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{PLURAL}.{GROUP}"},
        "spec": {
            "group": GROUP,
            "scope": "Namespaced",
            "names": {
                "kind": KIND,
                "plural": PLURAL,
                "singular": KIND.lower(),
                "shortNames": ["tie"],
            },
            "versions": [version],
        },
    }


def _schema_of(section: type[Section]) -> Json:
    schema = section.model_json_schema()
    return _structural(schema, schema.pop("$defs"))


def _structural(node: Json, definitions: Json) -> Json:
    """Turn JSON Schema into the subset that Kubernetes takes: no references, no unions."""
    node = dict(node)
    if choices := node.pop("anyOf", None):
        node = next(choice for choice in choices if choice.get("type") != "null") | node
    if reference := node.pop("$ref", None):
        node = definitions[reference.rpartition("/")[2]] | node
    node.pop("title", None)

    default = node.pop("default", None)
    if "description" in node:
        node["description"] = " ".join(node["description"].split())
    if isinstance(default, str | int | float) and default != "":
        node["description"] += f" Default: `{json.dumps(default).strip(chr(34))}`."

    for exclusive, bound in (("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")):
        if exclusive in node:
            node[bound], node[exclusive] = node[exclusive], True

    if node.get("additionalProperties") is False:
        del node["additionalProperties"]
    for child in {"items", "additionalProperties"} & node.keys():
        node[child] = _structural(node[child], definitions)
    if "properties" in node:
        node["properties"] = {
            name: _structural(child, definitions) for name, child in node["properties"].items()
        }
    return node
