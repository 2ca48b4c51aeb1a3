"""How a request finds its replica. Standard library only, so that `--help` can list them."""

from typing import Literal, get_args

Routing = Literal[
    "random", "round-robin", "least-requests", "prefix-affinity", "bounded-affinity", "shared-queue"
]
ROUTINGS: tuple[Routing, ...] = get_args(Routing)
