"""`tie bench serve`"""

import argparse
import json
import math
import secrets
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tie._errors import TieError
from tie.cli import _inputs, _options
from tie.cli._options import between
from tie.cli.bench import _trace_options
from tie.scheduling._settings import POLICIES

if TYPE_CHECKING:
    from tie.bench._client import Bodies, Follows
    from tie.files._rows import Row

# vLLM's CPU build dies if it splits the prompt of a request that has a seed.
_WHOLE_PROMPTS = "--no-enable-chunked-prefill"


class _Traffic(NamedTuple):
    bodies: "Bodies"
    arrivals: list[float]
    follows: "Follows"
    #: The answers' lengths, if they are forced.
    lengths: list[int] | None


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
    parser.add_argument("--protect-cache", action="store_true", help="with --model, for TIE")
    _options.add_objective(parser)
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
    from tie.bench import _client, _live, _plots, _speed, _table
    from tie.files import _trace
    from tie.scheduling._settings import Settings
    from tie.simulator._outcome import with_gains

    objective = Settings(ttft_seconds=args.ttft_seconds, tpot_seconds=args.tpot_seconds).objective
    _plots.check_target(args.plot)
    if args.model and not args.model.is_dir():
        raise TieError(f"--model {args.model} is not a folder")
    if args.url and (args.policy or args.protect_cache):
        flag = "--policy" if args.policy else "--protect-cache"
        raise TieError(f"{flag} needs --model: a running server has its policy already")
    rows = _inputs.read_trace(args.trace, args, args.requests, need_text=False)
    traffic = _traffic(args, rows) if _trace.has_text(rows) else None
    _live.allow_a_connection_each()

    outcomes = {}
    with tempfile.TemporaryDirectory(prefix="tie-bench-") as logs:
        for name in args.url or [_live.STOCK, *(args.policy or ["tie"])]:
            with ExitStack() as stack:
                url = name
                if args.model:
                    flags = _flags(args, with_tie=name != _live.STOCK)
                    local = _live.local_server(name, args.model, args.slots, Path(logs), *flags)
                    url = stack.enter_context(local).url
                if not traffic:
                    context = min(map(_client.context_of, args.url or [url]))
                    rows = _trace_options.within(context, "the server's context", args, rows)
                    traffic = _traffic(args, rows, context)
                outcomes[name] = _live.measure(name, url, *traffic[:3])
            if traffic.lengths and outcomes[name].lengths.tolist() != traffic.lengths:
                raise TieError(f"{name} did not keep the trace's lengths: check --eos-token-id")

    figures = with_gains({name: outcome.figures() for name, outcome in outcomes.items()})
    for name, outcome in outcomes.items() if objective.is_set else ():
        figures[name] |= outcome.goodput(objective)
    title = f"{len(rows)} requests" + (f", {args.slots} slots" if args.model else "")
    if args.json:
        print(json.dumps([{"server": name, **run} for name, run in figures.items()], indent=2))
    else:
        _table.print_figures(title, figures)
    if args.plot:
        _plots.plot_runs(title, outcomes, args.plot)
    # Other people's servers may differ in speed for good reasons, and so may a protected cache.
    if args.model and not args.protect_cache and (doubt := _speed.mismatch(outcomes)):
        print(f"tie: warning: {doubt}. Is this machine busy?", file=sys.stderr)
    return 0


def _flags(args: argparse.Namespace, with_tie: bool) -> list[str]:
    halves = {"--ttft-seconds": args.ttft_seconds, "--tpot-seconds": args.tpot_seconds}
    objective = [f"{flag}={seconds}" for flag, seconds in halves.items() if seconds]
    ours = [*objective, *["--protect-cache"] * args.protect_cache] if with_tie else []
    return ours if objective else [_WHOLE_PROMPTS, *ours]


def _traffic(args: argparse.Namespace, rows: "list[Row]", context: float = math.inf) -> _Traffic:
    import numpy as np

    from tie.bench import _client
    from tie.bench._experiment import poisson_arrivals
    from tie.bench._token_prompts import TokenBodies
    from tie.files import _prefixes, _trace
    from tie.simulator._workload import Workload

    has_text = _trace.has_text(rows)
    lengths = _trace.lengths(rows, args.max_tokens) if args.replay or not has_text else None
    block_tokens, blocks = (0, []) if has_text else _prefixes.prefixes(rows)
    sizes = [0] * len(rows) if has_text else _trace.prompt_tokens(rows)
    limits = [row.max_tokens or args.max_tokens for row in rows]
    workload = Workload(lengths or limits, sizes, limits, blocks)
    if loop := _trace_options.closed_loop(args, rows):
        jobs = loop.jobs(workload)
        longest = max(link.pause for link in loop.links)
        print(f"Replaying {loop}. The longest pause is {longest:,.0f} s", file=sys.stderr)
    else:
        times = None if args.rate else _trace.recorded_arrivals(rows, args.time_format)
        poisson = poisson_arrivals(len(rows), args.rate or math.inf, np.random.default_rng(0))
        jobs = workload.jobs(range(len(rows)), times or poisson)

    bodies: Bodies
    if has_text:
        bodies = chats = _client.bodies(
            rows, args.max_tokens, args.eos_token_id if args.replay else None
        )
        if args.model and (args.ttft_seconds or args.tpot_seconds):  # An objective splits prompts.
            bodies = [_client.unparsed(body) | {"temperature": 0} for body in chats]
        elif args.model:  # Only there is a seed known to be safe.
            bodies = [_client.unparsed(body) | {"seed": seed} for seed, body in enumerate(chats)]
    else:
        # With a new seed, nothing is left in a server's prefix cache from an earlier run.
        bodies = TokenBodies(jobs, block_tokens, context, args.eos_token_id, secrets.randbits(32))
    follows = {job.row: (job.follows.row, job.pause) for job in jobs if job.follows}
    return _Traffic(bodies, [job.arrived for job in jobs], follows, lengths)
