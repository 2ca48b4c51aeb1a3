"""The `model` section: what vLLM serves."""

import re
from typing import Annotated

from pydantic import Field

from tie_operator.resource._references import Claim, SecretKey
from tie_operator.resource._schema import HubId, Rule, Section, text

_OTHER_STORES = "^(pvc|oci|ollama)://"
_ADAPTER_STORES = "^(hf|s3|gs|az)://"

ServedName = Annotated[str, text(r"[^-\x00-\x1f][^\x00-\x1f]*", 256)]


def hub_source(name: str) -> tuple[str, str | None]:
    """The name and the revision, as vLLM takes them."""
    if not name.startswith("hf://"):
        return name, None
    name, _, revision = name.removeprefix("hf://").lstrip("-").partition(":")
    return name.rstrip("/"), revision or None


class Adapter(Section):
    name: ServedName
    """The name that clients send as `model`."""
    source: HubId | None = None
    """A Hugging Face id, bare or as `hf://org/adapter[:revision]`, an `s3://`, `gs://` or `az://`
    address, or an absolute path in the pod."""
    claim: Claim | None = None
    """Load it from a volume, mounted read-only. A claim that the pods lack replaces them."""

    rules = (
        Rule(
            "must be set, or else claim, but not both",
            "has(self.source) != has(self.claim)",
            lambda adapter: bool(adapter.source) != bool(adapter.claim),
            field="source",
        ),
        Rule(
            "can have no other scheme",
            "!has(self.source) || !self.source.contains('://') || "
            f"self.source.matches('{_ADAPTER_STORES}')",
            lambda adapter: (
                "://" not in (adapter.source or "")
                or bool(re.match(_ADAPTER_STORES, adapter.source))
            ),
            field="source",
        ),
    )

    @property
    def is_downloaded(self) -> bool:
        return bool(self.source and not self.source.startswith("/"))


class Model(Section):
    name: HubId
    """The model's Hugging Face id, bare or as `hf://org/model[:revision]`, or an address that vLLM
    reads itself, such as `s3://`. With `claim`, only a name for it."""
    revision: Annotated[str, text("[A-Za-z0-9_][-A-Za-z0-9_./]*", 256)] | None = None
    """A branch, tag or commit on the hub. Pin one, so that all replicas load the same weights."""
    token_secret: SecretKey | None = None
    """A Hugging Face token, for gated and private models."""
    claim: Claim | None = None
    """Load the model from a volume, mounted read-only, instead of the hub."""
    cache_claim: Claim | None = None
    """Keep downloads and compiled kernels on a volume, so that later pods start sooner."""
    served_name: ServedName | None = None
    """The name that clients send as `model`. Unset means `name`."""
    aliases: list[ServedName] = Field(default=[], max_length=16)
    """More names that clients may send. Answers and metrics carry `servedName`."""
    adapters: list[Adapter] | None = Field(default=None, max_length=64)
    """LoRA adapters. Setting this, even to `[]`, replaces the pods. Later changes do not."""
    api_key_secret: SecretKey | None = None
    """A key that clients must send as their bearer token. Unset leaves the endpoint open."""

    rules = (
        Rule(
            "applies to the hub, so it cannot go with claim",
            "!(has(self.claim) && has(self.revision))",
            lambda model: not (model.claim and model.revision),
            field="revision",
        ),
        Rule(
            "cannot start with pvc://, oci:// or ollama://: for a model on a volume, set claim",
            f"has(self.claim) || !self.name.matches('{_OTHER_STORES}')",
            lambda model: bool(model.claim) or not re.match(_OTHER_STORES, model.name),
            field="name",
        ),
        Rule(
            "must not share a name with each other or the model",
            "!has(self.adapters) || self.adapters.all(a, "
            "self.adapters.exists_one(b, a.name == b.name) && "
            "!(has(self.aliases) && a.name in self.aliases) && "
            "(has(self.servedName) ? a.name != self.servedName : "
            "!(self.name in [a.name, 'hf://' + a.name])))",
            lambda model: (
                len({each.name for each in model.adapters or ()} - {*model.served_names})
                == len(model.adapters or ())
            ),
            field="adapters",
        ),
    )

    @property
    def served_names(self) -> list[str]:
        return list(dict.fromkeys([self.served_name or self.source[0], *self.aliases]))

    @property
    def source(self) -> tuple[str, str | None]:
        """The name and the revision, as vLLM takes them."""
        name, revision = (self.name, None) if self.claim else hub_source(self.name)
        return name, self.revision or revision
