"""The `model` section: what vLLM serves."""

import re
from typing import Annotated

from tie_operator.resource._references import Claim, SecretKey
from tie_operator.resource._schema import HubId, Rule, Section, text

_OTHER_STORES = "^(pvc|oci|ollama)://"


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
    served_name: Annotated[str, text(r"[^-\x00-\x1f][^\x00-\x1f]*", 256)] | None = None
    """The name that clients send as `model`. Unset means `name`."""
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
    )

    @property
    def source(self) -> tuple[str, str | None]:
        """The name and the revision, as vLLM takes them."""
        if self.claim or not self.name.startswith("hf://"):
            return self.name, self.revision
        name, _, revision = self.name.removeprefix("hf://").lstrip("-").partition(":")
        return name.rstrip("/"), self.revision or revision or None
