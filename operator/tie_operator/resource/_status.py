"""The status of a TIEInference."""

from typing import Annotated, Literal

from pydantic import Field

from tie_operator.resource._schema import Section


class Condition(Section):
    type: str
    """`Ready`, `Available`, `Degraded`, `UpToDate`, `Queueing`, `AdaptersLoaded` or
    `ObjectivesAttainable`."""
    status: Literal["True", "False"]
    """Whether it holds."""
    reason: str
    """Why, in one word."""
    message: str
    """Why, in a sentence."""
    observed_generation: int
    """The generation of the spec that this describes."""
    last_transition_time: Annotated[str, Field(json_schema_extra={"format": "date-time"})]
    """When `status` last changed."""


class AutoscalingStatus(Section):
    queue_seconds: float | None = None
    """The seconds of work that wait in a replica, on average. Absent while unknown."""
    wanted_replicas: int
    """The replicas that the load needs, within the bounds and the stabilisation window."""
    granted_replicas: int
    """How many of those the GPU budget allows. This many run."""
    reason: str
    """What decided `grantedReplicas`, in one word."""
    message: str
    """How the count was calculated."""


class Status(Section):
    observed_generation: int | None = None
    """The generation of the spec that the operator last acted on."""
    endpoint: str | None = None
    """The base URL for OpenAI clients inside the cluster."""
    replicas: int | None = None
    """How many replicas exist, apart from those that are draining."""
    ready_replicas: int | None = None
    """How many replicas take requests."""
    selector: str | None = None
    """The label selector of one pod of each replica, for `kubectl scale`, an HPA or KEDA."""
    conditions: list[Condition] | None = Field(
        default=None,
        json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]},
    )
    """What works, and the cause of what does not."""
    autoscaling: AutoscalingStatus | None = None
    """The latest scaling decision. Its figures are at most 15 seconds old."""
