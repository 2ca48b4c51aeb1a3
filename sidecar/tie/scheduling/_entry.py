"""A request in the shared queue."""

from collections.abc import Sequence
from dataclasses import dataclass

from tie.scheduling._pod import Footprint, Pod
from tie.scheduling._request import Request


@dataclass(slots=True, eq=False)
class Entry:
    request: Request
    tenant: str = ""
    blocks: Sequence[int] = ()
    #: The answers that it asks for, each of which takes a slot.
    samples: int = 1
    #: The only pods that it may go to, if it is bound to some.
    subset: frozenset[str] | None = None
    placed: tuple[Pod, Footprint] | None = None
    #: Its pod answered with an error, so it took no engine time.
    failed: bool = False
