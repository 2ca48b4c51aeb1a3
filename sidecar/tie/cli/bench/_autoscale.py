"""`tie bench autoscale`"""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tie._errors import TieError
from tie.cli._inputs import add_reading, plot_path, read_trace
from tie.cli._options import between
from tie.cli.bench._trace_options import add_time_format

if TYPE_CHECKING:
    from tie.bench.autoscale._scenarios import Scenario

_MIN_SECONDS, _MAX_SECONDS = 600, 86_400
_SCENARIOS = ("step", "daily", "bursts", "shift")
_COLUMNS = {"gpu_hours": "GPU-hours", "p90_wait_s": "P90 wait (s)", "p99_wait_s": "P99 wait (s)"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scenario", action="append", choices=_SCENARIOS, help="may be repeated (default: all)")
    add(
        "--trace",
        action="append",
        type=Path,
        metavar="FILE",
        help="a scenario of this trace's times, shifting from its short prompts to its long ones; "
        "may be repeated. Only the scenarios that are named then run",
    )
    add_reading(parser)
    add_time_format(parser)
    for flag, kind, default, meaning in (
        ("--start-seconds", between(int, 1, 3600), 120, "how long a pod takes to load"),
        ("--max-replicas", between(int, 1, 100), 16, "for every scaler"),
        ("--seed", between(int, 0), 0, "of the traffic"),
    ):
        add(flag, type=kind, default=default, metavar="N", help=f"{meaning} (default: %(default)s)")
    add("--plot", type=plot_path, metavar="FILE", help="draw replicas and wait (PNG, SVG, PDF)")
    add(
        "--json",
        action="store_true",
        help="print the rows as JSON, with every target of the rivals",
    )


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.table import Column, Table

    from tie.bench._plots import check_target
    from tie.bench.autoscale._comparison import compare, in_flight_target
    from tie.bench.autoscale._plot import plot
    from tie.bench.autoscale._scenarios import from_pattern
    from tie_operator.resource._spec import Autoscaling

    check_target(args.plot)
    policy = Autoscaling.model_validate({"maxReplicas": args.max_replicas})
    traces = [_from_trace(path, args) for path in args.trace or ()]
    patterns = dict.fromkeys(args.scenario or (() if traces else _SCENARIOS))
    comparisons = []
    for scenario in (*(from_pattern(name, args.seed) for name in patterns), *traces):
        print(f"Simulating {scenario.name}: {len(scenario.workload):,} requests", file=sys.stderr)
        comparisons.append(compare(scenario, policy, args.start_seconds, args.seed))
    target = in_flight_target(comparisons)
    rows = [row for comparison in comparisons for row in comparison.rows(target)]
    if args.json:
        print(json.dumps(rows, indent=2))
    else:
        figures = (Column(heading, justify="right") for heading in _COLUMNS.values())
        names = (Column("Scenario", overflow="fold"), Column("Policy", no_wrap=True))
        table = Table(*names, *figures, title="Simulated autoscaling", box=None)
        for row in rows:
            label = f"{row['policy']}, target {row['target']}" if "target" in row else row["policy"]
            table.add_row(f"{row['scenario']}", f"{label}", *(f"{row[c]:.1f}" for c in _COLUMNS))
        Console(markup=False, highlight=False).print(table)
    if args.plot:
        plot(comparisons, target, args.plot)
    return 0


def _from_trace(path: Path, args: argparse.Namespace) -> "Scenario":
    from tie.bench.autoscale._scenarios import CHAT_POD, from_trace
    from tie.files import _fields, _trace

    rows = read_trace(path, args, need_text=False)
    times = _trace.recorded_arrivals(rows, args.time_format)
    if not times or not _MIN_SECONDS <= max(times) <= _MAX_SECONDS:
        found = f"its arrivals span {max(times):,.0f} s" if times else "it has no arrival times"
        raise TieError(f"{path}: {found}, and scaling is simulated on ten minutes to a day")
    lengths, prompts = _trace.lengths(rows, _fields.MAX_LENGTH), _trace.prompt_tokens(rows)
    _trace.check_fit(rows, lengths, prompts, CHAT_POD.limits.kv_tokens, "a pod's KV cache")
    return from_trace(path.stem, times, lengths, prompts)
