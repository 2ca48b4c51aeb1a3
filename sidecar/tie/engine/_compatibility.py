"""The vLLM releases that the plug-in was written for, and how any other is refused."""

from typing import Any

from tie._errors import TieError

OLDEST = (0, 32)
NEWEST = (0, 35)

_KNOWN_QUEUES = ("FCFSRequestQueue", "PriorityRequestQueue", "TalliedRequestQueue")


def incompatible(problem: object) -> TieError:
    import vllm

    tested = "{}.{} to {}.{}".format(*OLDEST, *NEWEST)
    return TieError(f"TIE cannot schedule vLLM {vllm.__version__}: {problem}. Use vLLM {tested}.")


def check_scheduler(scheduler: Any) -> None:
    """Runs on the stock scheduler once it is built, before its queue is replaced."""
    queue = type(getattr(scheduler, "waiting", None)).__name__
    if queue not in _KNOWN_QUEUES:
        raise incompatible(f"its waiting queue is a {queue}")
