"""An adapter as pods know it: they are told of it in this form, and report on it by its id."""

from pathlib import PurePosixPath

from tie_operator.resource._inference import digest
from tie_operator.resource._model import Adapter, hub_source
from tie_operator.resource._references import Claim
from tie_operator.resource._schema import Json


def entry(adapter: Adapter) -> Json:
    """The `id` changes with its source."""
    source, revision = hub_source(adapter.source or "")
    if claim := adapter.claim:
        source = str(PurePosixPath("/mnt", mount_name(claim), claim.path))
    fields = {"name": adapter.name, "source": source, "revision": revision}
    return fields | {"id": digest(fields)}


def mount_name(claim: Claim) -> str:
    return f"adapters-{digest(claim.name)[:8]}"
