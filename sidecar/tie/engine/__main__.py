"""`python -m tie.engine MODEL [flags]` is `vllm serve MODEL [flags]` with TIE's scheduler."""

import os
import signal
import sys
import threading
import time

from tie._errors import TieError
from tie.engine import _home, _rejections, _stock
from tie.engine._arguments import for_vllm
from tie.engine._preflight import check_installation


def _serve(arguments: list[str]) -> None:
    arguments = for_vllm(arguments)
    check_installation()
    from tie.engine._metrics import published

    with published(), _rejections.counted():
        _stock.serve(arguments)


def _stop_with(parent: int) -> None:
    """A `tie serve` that is killed outright must not leave vLLM holding the GPUs."""
    while os.getppid() == parent:
        time.sleep(1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    # In a container this is process 1, which ignores SIGTERM until somebody handles it.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if parent := os.environ.pop("_TIE_PARENT_PID", None):
        threading.Thread(target=_stop_with, args=(int(parent),), daemon=True).start()
    _home.settle(os.environ)
    try:
        _serve(sys.argv[1:])
    except TieError as error:
        print(f"tie: {error}", file=sys.stderr)
        sys.exit(2)
    except RuntimeError as error:
        # A kubelet keeps the last 2 KB of a log, which this traceback would fill to no purpose.
        if "See root cause above" not in str(error):
            raise
        sys.exit(f"tie: {error}")
