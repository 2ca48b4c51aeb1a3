"""TIEInferences in YAML to their objects in YAML, with no cluster."""

import re
from collections.abc import Iterator

from tie._errors import TieError
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._objects import objects
from tie_operator.rendering._revision import revision
from tie_operator.rendering._yaml import from_yaml, to_yaml
from tie_operator.resource._inference import API_VERSION, KIND, Inference
from tie_operator.resource._schema import DNS_LABEL, Json

MAX_BYTES = 1 << 20


def render(source: bytes, installation: Installation, default_namespace: str) -> str:
    """Documents of other kinds, such as the Secret beside a TIEInference, are passed over."""
    if len(source) > MAX_BYTES:
        raise TieError(f"is larger than the limit of {MAX_BYTES >> 20} MiB")
    rendered = []
    for body in _inferences(source):
        inference = _parse(body, default_namespace)
        scaling = inference.spec.autoscaling
        replicas = scaling.min_replicas if scaling else inference.spec.replicas
        pods = revision(inference, installation, workload=None)
        rendered += objects(inference, installation, pods, replicas=replicas)
    if not rendered:
        raise TieError(f"holds no object of kind {KIND}")
    return to_yaml(rendered)


def _inferences(source: bytes) -> Iterator[Json]:
    for document in from_yaml(source):
        is_list = isinstance(document, dict) and isinstance(document.get("items"), list)
        for body in document["items"] if is_list else [document]:
            if isinstance(body, dict) and body.get("kind") == KIND:
                yield body


def _parse(body: Json, default_namespace: str) -> Inference:
    if body.get("apiVersion") != API_VERSION:
        raise TieError(f"apiVersion: must be {API_VERSION}")
    given = body["metadata"] if isinstance(body.get("metadata"), dict) else {}
    metadata = {"name": given.get("name"), "namespace": given.get("namespace") or default_namespace}
    patterns = {"name": rf"(?=.{{1,253}}$){DNS_LABEL}(\.{DNS_LABEL})*", "namespace": DNS_LABEL}
    for field, value in metadata.items():
        if not (isinstance(value, str) and re.fullmatch(patterns[field], value)):
            raise TieError(
                f"metadata.{field}: must be a name of lower-case letters, digits and '-'"
            )
    uid = given["uid"] if isinstance(given.get("uid"), str) else None
    try:
        return Inference.parse(body | {"metadata": metadata | {"uid": uid}})
    except TieError as error:
        raise TieError(f"{metadata['name']}: {error}") from None
