"""`python -m tie.engine MODEL [flags]` is `vllm serve MODEL [flags]` with TIE's scheduler."""

import signal
import sys

from tie._errors import TieError
from tie.engine._compatibility import check_installation, incompatible

_SCHEDULER = "tie.engine._scheduler.create"


def _serve(arguments: list[str]) -> None:
    check_installation()
    try:
        from vllm.entrypoints.cli.serve import ServeSubcommand
        from vllm.entrypoints.serve.utils.api_utils import cli_env_setup
        from vllm.logger import configure_logging_from_args
        from vllm.utils.argparse_utils import FlexibleArgumentParser
    except ImportError as error:
        raise incompatible(error) from error
    from tie.engine._metrics import published

    cli_env_setup()
    command, parser = ServeSubcommand(), FlexibleArgumentParser(prog="vllm")
    command.subparser_init(parser.add_subparsers(dest="subparser"))
    args = parser.parse_args(["serve", *arguments])
    if args.scheduler_cls is not None:
        raise TieError("--scheduler-cls would replace TIE's scheduler: remove it")
    args.scheduler_cls = _SCHEDULER
    configure_logging_from_args(args)
    command.validate(args)
    with published():
        command.cmd(args)


if __name__ == "__main__":
    # In a container this is process 1, which ignores SIGTERM until somebody handles it.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        _serve(sys.argv[1:])
    except TieError as error:
        print(f"tie: {error}", file=sys.stderr)
        sys.exit(2)
