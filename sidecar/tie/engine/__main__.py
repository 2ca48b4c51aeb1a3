"""`python -m tie.engine MODEL [flags]` is `vllm serve MODEL [flags]` with TIE's scheduler."""

import signal
import sys

from tie._errors import TieError
from tie.engine import _stock
from tie.engine._compatibility import check_installation

_FLAG = "--scheduler-cls"


def _serve(arguments: list[str]) -> None:
    if any(word.partition("=")[0].replace("_", "-") == _FLAG for word in arguments):
        raise TieError(f"{_FLAG} would replace TIE's scheduler: remove it")
    check_installation()
    from tie.engine._metrics import published

    with published():
        _stock.serve([*arguments, f"{_FLAG}=tie.engine._scheduler.create"])


if __name__ == "__main__":
    # In a container this is process 1, which ignores SIGTERM until somebody handles it.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        _serve(sys.argv[1:])
    except TieError as error:
        print(f"tie: {error}", file=sys.stderr)
        sys.exit(2)
