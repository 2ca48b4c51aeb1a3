"""Small sections that several parts of the spec share."""

from typing import Annotated

from pydantic import Field

from tie_operator.resource._schema import (
    Embedded,
    Labels,
    ObjectName,
    Quantity,
    Rule,
    Section,
    text,
)

_INSIDE_THE_VOLUME = Rule(
    "must be a relative path without '..'",
    "!self.startsWith('/') && !('..' in self.split('/'))",
    lambda path: not path.startswith("/") and ".." not in path.split("/"),
)


class SecretKey(Section):
    name: ObjectName
    """A Secret in the same namespace. The kubelet reads it; the operator never does."""
    key: Annotated[str, text("[-._a-zA-Z0-9]+", 253)]
    """The key within the Secret."""


class Claim(Section):
    name: ObjectName
    """A PersistentVolumeClaim in the same namespace."""
    path: Annotated[str, text(r"[^\x00-\x1f]*", 1024), _INSIDE_THE_VOLUME] = ""
    """A folder within the volume. Unset means its root."""


class Resources(Section):
    requests: dict[str, Quantity] | None = Field(default=None, max_length=16)
    """Amounts reserved for the container, by resource name."""
    limits: dict[str, Quantity] | None = Field(default=None, max_length=16)
    """Amounts that the container may not exceed, by resource name."""


class PodMetadata(Section):
    labels: Labels | None = None
    """More labels for the pods."""
    annotations: Labels | None = None
    """Annotations for the pods."""


class PodTemplate(Section):
    metadata: PodMetadata | None = None
    """Labels and annotations."""
    spec: Embedded | None = None
    """Part of a PodSpec."""
