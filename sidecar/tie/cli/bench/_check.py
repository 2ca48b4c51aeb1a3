"""`tie bench check`"""

import argparse
import importlib.util
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from tie._errors import TieError
from tie.cli import _options
from tie.cli.bench import _engine_options

_OUR_FLAGS = ("--host", "--port", "--uds", "--api-key", "--ssl-keyfile", "--ssl-certfile")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "tie bench check MODEL [options] [vllm flags]"
    parser.epilog = "MODEL and every other flag go to both servers, which run one after the other."
    parser.add_argument(
        "--seconds",
        type=_options.between(float, 1, 3600),
        default=60,
        metavar="N",
        help="how long requests arrive at each of two loads (default: %(default)s)",
    )
    parser.set_defaults(for_tie=[*_options.add_settings(parser), *_options.add_predictor(parser)])


def run(args: argparse.Namespace) -> int:
    _options.settings(args)
    if not args.vllm_arguments or args.vllm_arguments[0].startswith("-"):
        raise TieError("name a model first: tie bench check MODEL [vllm flags]")
    for word in args.vllm_arguments:
        if (flag := word.partition("=")[0].replace("_", "-")) in _OUR_FLAGS:
            raise TieError(f"leave out {flag}: the servers listen only on this machine's loopback")
    if importlib.util.find_spec("vllm") is None:
        raise TieError("vLLM is not installed. Run: pip install vllm")
    logs = Path(tempfile.mkdtemp(prefix="tie-check-"))
    print(f"The servers' logs are in {logs}, and stay there if the check fails.", file=sys.stderr)
    # A server that outlived this command would keep its GPUs.
    handler = signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        print(_compare(args, logs))
    finally:
        signal.signal(signal.SIGTERM, handler)
    shutil.rmtree(logs)
    return 0


def _compare(args: argparse.Namespace, logs: Path) -> str:
    from tie.bench import _check, _check_report, _live, _local
    from tie.bench._running_engine import measured
    from tie.simulator._job import EngineModel

    model, *flags = args.vllm_arguments
    flags = [_live.FEW_CHUNKS, *flags]
    for_tie = [
        action.option_strings[0] + ("" if value is True else f"={value}")
        for action in args.for_tie
        if (value := getattr(args, action.dest)) != action.default
    ]
    _live.allow_a_connection_each()

    def start(name: str, command: tuple[str, ...], *more: str) -> _local.Server:
        print(f"{name}: starting vLLM", file=sys.stderr)
        log, env = logs / f"{name}.log", {"VLLM_API_KEY": ""}
        return _local.Server(model, *flags, *more, command=command, log=log, env=env, cpu=False)

    with start("tie", _local.TIE_SERVE, *for_tie) as server:
        context = _check.context_of(server.url)
        _check.warm_up("tie", server.url, context)
        traffic = _check.sized(EngineModel(*measured(server.sidecar_url)), context, args.seconds)
        ours = _check.run("tie", server.url, traffic)
        facts = {
            "Versions": _check_report.versions(),
            "GPUs": _check_report.gpus(),
            "Server": f"`{_check_report.without_secrets(model, [*flags, *for_tie])}`",
            "Fitted": _engine_options.describe(EngineModel(*measured(server.sidecar_url))),
            "Fallbacks to arrival order": _check_report.fallbacks(server),
        }
    with start(_live.STOCK, _local.STOCK) as server:
        _check.warm_up(_live.STOCK, server.url, context)
        runs = {_live.STOCK: _check.run(_live.STOCK, server.url, traffic), "tie": ours}
    return "\n".join(_check_report.report(facts, runs, _options.settings(args)))
