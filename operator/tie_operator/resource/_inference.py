"""A TIEInference as the rest of the operator sees it: named, and with a checked spec."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Self

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from tie._errors import TieError
from tie_operator.resource._plain import check_plain
from tie_operator.resource._schema import Json
from tie_operator.resource._spec import Spec

GROUP, VERSION, KIND, PLURAL = "serving.tie.dev", "v1alpha1", "TIEInference", "tieinferences"
API_VERSION = f"{GROUP}/{VERSION}"
#: On every object and pod of a TIEInference. Its value is the short name.
LABEL = f"{GROUP}/inference"
#: On the pods of its router, with the same value.
ROUTER_LABEL = f"{GROUP}/router"
#: On the workers of a replica with several nodes, with the same value.
WORKER_LABEL = f"{GROUP}/worker"
#: On groups' leaders, to tell those of an earlier template.
TEMPLATE_HASH = f"{GROUP}/template-hash"
#: A refusal becomes a condition, which must stay small enough to write and to read.
_MAX_EXPLAINED = 8
#: A StatefulSet with a name of over 52 characters makes no pods, and each group adds its number.
_MAX_GROUPS_NAME = 47


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def short_name(name: str) -> str:
    """A name that suits a Service and a label, which allow less than a resource's name does."""
    if re.fullmatch("[a-z]([-a-z0-9]{0,61}[a-z0-9])?", name):
        return name
    stem = name.replace(".", "-") if name[0].isalpha() else f"tie-{name.replace('.', '-')}"
    return f"{stem[:54].rstrip('-')}-{digest(name)[:8]}"


def part_name(short: str, part: str) -> str:
    """For the further objects of a TIEInference. The "tie" keeps them clear of users' own names."""
    return short_name(f"{short}-tie-{part}")


def groups_name(short: str) -> str:
    """Of the LeaderWorkerSet, which makes a Service of the same name."""
    name = part_name(short, "group")
    if len(name) <= _MAX_GROUPS_NAME:
        return name
    return f"{name[: _MAX_GROUPS_NAME - 9].rstrip('-')}-{digest(short)[:8]}"


@dataclass(frozen=True)
class Inference:
    body: Json
    spec: Spec

    @classmethod
    def parse(cls, body: Json) -> Self:
        spec = body.get("spec") or {}
        try:
            check_plain(spec)
            return cls(body, Spec.model_validate(spec))
        except TieError as error:
            raise TieError(f"spec: {error}") from None
        except ValidationError as error:
            raise TieError("; ".join(map(_explain, error.errors()[:_MAX_EXPLAINED]))) from None

    @property
    def namespace(self) -> str:
        return str(self.body["metadata"]["namespace"])

    @property
    def short_name(self) -> str:
        return short_name(self.body["metadata"]["name"])

    @property
    def selector(self) -> dict[str, str]:
        return {LABEL: self.short_name}

    @property
    def labels(self) -> dict[str, str]:
        return {
            "app.kubernetes.io/name": "tie-inference",
            "app.kubernetes.io/managed-by": "tie-operator",
            **self.selector,
        }

    @property
    def pods_name(self) -> str:
        """Of the headless Service that lists the model's pods."""
        return part_name(self.short_name, "pods")

    @property
    def router_name(self) -> str:
        return part_name(self.short_name, "router")

    @property
    def router_selector(self) -> dict[str, str]:
        return {ROUTER_LABEL: self.short_name}

    @property
    def worker_selector(self) -> dict[str, str]:
        return {WORKER_LABEL: self.short_name}

    @property
    def pods_host(self) -> str:
        return f"{self.pods_name}.{self.namespace}.svc"

    @property
    def state_owner(self) -> str:
        """Pods may share what they have learned while this is the same."""
        model = self.spec.model
        claim = model.claim and [model.claim.name, model.claim.path]
        return digest([self.body["metadata"].get("uid"), *model.source, claim])

    @property
    def endpoint(self) -> str:
        return f"http://{self.short_name}.{self.namespace}.svc:{self.spec.service.port}/v1"


def _explain(error: ErrorDetails) -> str:
    steps = [*error["loc"], error.get("ctx", {}).get("field")]
    path = "".join(
        f"[{s}]" if isinstance(s, int) else f".{s}" for s in steps if s not in (None, "")
    )
    # Quantities are unions, whose members pydantic names in the path.
    path = re.sub(r"\.constrained-(int|str)$", "", path)
    plain = {"extra_forbidden": "unknown field", "model_type": "must be a mapping"}
    return f"spec{path:.120}: {plain.get(error['type'], error['msg'])}"
