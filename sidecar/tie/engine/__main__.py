"""`python -m tie.engine MODEL [flags]` is `vllm serve MODEL [flags]` with TIE's scheduler."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from types import SimpleNamespace

from tie._errors import TieError

_TERMINATED = 128 + signal.SIGTERM
#: vLLM gives an engine that is still loading five seconds, and then kills it.
_EXIT_SECONDS = 10


def _serve(arguments: list[str]) -> None:
    # Imported only now, so that SIGTERM has its handler as early as can be.
    from tie.engine import _home, _rejections, _stock
    from tie.engine._arguments import for_vllm
    from tie.engine._preflight import check_installation

    _home.settle(os.environ)
    arguments = for_vllm(arguments)
    check_installation()
    if ports := os.environ.pop("_TIE_GROUP_PORTS", None):
        from tie.engine._group import join

        join("0.0.0.0", *map(int, ports.split()))
    _keep_our_handler()
    from tie.engine._metrics import published

    with published(), _rejections.counted():
        _stock.serve(arguments)


def _exit(*_: object) -> None:
    """Handles SIGTERM until the server listens. Before that there is nothing to drain."""
    # The exception may be swallowed, or the exit may wait for a thread that is downloading.
    deadline = threading.Timer(_EXIT_SECONDS, os._exit, [_TERMINATED])
    deadline.daemon = True
    deadline.start()
    sys.exit(_TERMINATED)


def _keep_our_handler() -> None:
    """vLLM's own raises KeyboardInterrupt, which 0.32 swallows while it waits for an engine.

    It would then wait ten more minutes for that engine, and a deleted pod would keep its GPUs.
    """
    with suppress(ImportError):
        from vllm.entrypoints.launchers.api_server import entry

        entry.signal = SimpleNamespace(**vars(signal) | {"signal": lambda *_: None})


def _stop_with(parent: int) -> None:
    """A `tie serve` that is killed outright must not leave vLLM holding the GPUs."""
    while os.getppid() == parent:
        time.sleep(1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    # In a container this is process 1, which ignores SIGTERM until somebody handles it.
    signal.signal(signal.SIGTERM, _exit)
    if parent := os.environ.pop("_TIE_PARENT_PID", None):
        threading.Thread(target=_stop_with, args=(int(parent),), daemon=True).start()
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
