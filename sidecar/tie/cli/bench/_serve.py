"""`tie bench serve`"""

import argparse
import json
import math
import resource
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tie._errors import TieError
from tie.cli import _inputs
from tie.cli._options import between
from tie.cli.bench import _trace_options
from tie.scheduling._settings import POLICIES

# vLLM's CPU build dies if it splits the prompt of a request that has a seed.
_WHOLE_PROMPTS = "--no-enable-chunked-prefill"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --rate or arrival times, all requests are sent at once."
    _trace_options.add_arguments(parser)
    servers = parser.add_mutually_exclusive_group(required=True)
    servers.add_argument(
        "--url",
        action="append",
        help="a running server; repeat it to compare with the first. Sends $OPENAI_API_KEY",
    )
    servers.add_argument(
        "--model", type=Path, metavar="DIR", help="start vLLM's CPU build: stock, then with TIE"
    )
    parser.add_argument(
        "--policy",
        action="append",
        choices=POLICIES,
        help="with --model; may be repeated (default: tie)",
    )
    parser.add_argument(
        "--slots",
        type=between(int, 1),
        default=32,
        metavar="N",
        help="with --model (default: %(default)s)",
    )
    parser.add_argument(
        "--replay", action="store_true", help="force each answer to the trace's length (vLLM only)"
    )
    parser.add_argument(
        "--eos-token-id",
        type=between(int, 0),
        default=2,
        metavar="ID",
        help="the model's end-of-answer token, for --replay (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from tie.bench import _client, _live, _plots, _speed, _table
    from tie.bench._experiment import poisson_arrivals
    from tie.files import _trace
    from tie.simulator._outcome import with_gains

    _plots.check_target(args.plot)
    if args.model and not args.model.is_dir():
        raise TieError(f"--model {args.model} is not a folder")
    if args.url and args.policy:
        raise TieError("--policy needs --model: a running server has its policy already")
    rows = _inputs.read_trace(args.trace, args, args.requests)
    bodies = _client.bodies(rows, args.max_tokens, args.eos_token_id if args.replay else None)
    if args.model:  # Only there is a seed known to be safe.
        bodies = [_client.unparsed(body) | {"seed": seed} for seed, body in enumerate(bodies)]
    forced = _trace.lengths(rows, args.max_tokens) if args.replay else None
    arrivals = None if args.rate else _trace.recorded_arrivals(rows, args.time_format)
    arrivals = arrivals or poisson_arrivals(
        len(rows), args.rate or math.inf, np.random.default_rng(0)
    )
    _allow_a_connection_each()

    outcomes = {}
    with tempfile.TemporaryDirectory(prefix="tie-bench-") as logs:
        for name in args.url or [_live.STOCK, *(args.policy or ["tie"])]:
            with ExitStack() as stack:
                url = name
                if args.model:
                    local = _live.local_server(
                        name, args.model, args.slots, Path(logs), _WHOLE_PROMPTS
                    )
                    url = stack.enter_context(local).url
                outcomes[name] = _live.measure(name, url, bodies, arrivals)
            if forced and outcomes[name].lengths.tolist() != forced:
                raise TieError(f"{name} did not keep the trace's lengths: check --eos-token-id")

    figures = with_gains({name: outcome.figures() for name, outcome in outcomes.items()})
    title = f"{len(rows)} requests" + (f", {args.slots} slots" if args.model else "")
    if args.json:
        print(json.dumps([{"server": name, **run} for name, run in figures.items()], indent=2))
    else:
        _table.print_figures(title, figures)
    if args.plot:
        _plots.plot_runs(title, outcomes, args.plot)
    # Other people's servers may differ in speed for good reasons.
    if args.model and (doubt := _speed.mismatch(outcomes)):
        print(f"tie: warning: {doubt}. Is this machine busy?", file=sys.stderr)
    return 0


def _allow_a_connection_each() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < hard:
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
