"""A request in the shared queue."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tie.scheduling._objective import Objective
from tie.scheduling._request import Request
from tie.scheduling.fleet._placement import Binding
from tie.scheduling.fleet._pod import Footprint, Pod


@dataclass(slots=True, eq=False)
class Entry:
    request: Request
    tenant: str = ""
    blocks: Sequence[int] = ()
    #: The answers that it asks for, each of which takes a slot.
    samples: int = 1
    binding: Binding = field(default_factory=Binding)
    placed: tuple[Pod, Footprint] | None = None
    #: What its client asked for. The request has that, completed by the model's objective.
    asked: Objective = field(default_factory=Objective)
    #: What its pod is asked for.
    granted: Objective = field(default_factory=Objective)
    #: What its tenant is charged for the steps that its own pace forces on its pod.
    surcharge: float = 0.0
    #: Its pod answered with an error, so it took no engine time.
    failed: bool = False
