"""`tie bench autoscale`"""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tie._errors import TieError
from tie.cli import _options
from tie.cli._inputs import add_reading, plot_path, read_trace
from tie.cli._options import between
from tie.cli.bench import _engine_options
from tie.cli.bench._trace_options import add_time_format

if TYPE_CHECKING:
    from tie.bench.autoscale._scenarios import Scenario
    from tie.simulator._job import EngineModel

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
        help="a scenario of this trace, as it was recorded; may be repeated. "
        "Only the scenarios that are named then run",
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
    _options.add_objective(parser)
    _engine_options.add_arguments(parser)
    parser.epilog = "An objective needs --trace, and the engine's flags need an objective."


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.table import Column, Table

    from tie.bench._plots import check_target
    from tie.bench.autoscale import _objective
    from tie.bench.autoscale._comparison import Comparison, compare
    from tie.bench.autoscale._plot import plot
    from tie.bench.autoscale._scenarios import from_pattern
    from tie_operator.resource._spec import Autoscaling

    check_target(args.plot)
    policy = Autoscaling.model_validate({"maxReplicas": args.max_replicas})
    settings, pod = _options.settings(args), None
    if settings.objective.is_set:
        if args.scenario or not args.trace:
            raise TieError("an objective is simulated on a log: give --trace, and no --scenario")
        # The fitted costs are several times quicker to simulate than the hardware's own tables.
        pod = replace(_engine_options.engine(args), step_seconds=None)
    elif args.given or args.gpu or args.model or args.sidecar:
        raise TieError("the engine's flags need an objective: --ttft-seconds or --tpot-seconds")
    traces = [_from_trace(path, args, pod) for path in args.trace or ()]
    patterns = dict.fromkeys(args.scenario or (() if traces else _SCENARIOS))
    comparisons: list[Comparison | _objective.ObjectiveComparison] = []
    for scenario in (*(from_pattern(name, args.seed) for name in patterns), *traces):
        print(f"Simulating {scenario.name}: {len(scenario.workload):,} requests", file=sys.stderr)
        comparisons.append(
            _objective.compare(scenario, policy, args.start_seconds, settings)
            if pod
            else compare(scenario, policy, args.start_seconds, args.seed)
        )
    rows = [row for comparison in comparisons for row in comparison.rows()]
    if args.json:
        print(json.dumps(rows, indent=2))
    else:
        columns = _COLUMNS | ({"met": "Met"} if pod else {})
        figures = (Column(heading, justify="right") for heading in columns.values())
        names = (Column("Scenario", overflow="fold"), Column("Policy", no_wrap=True))
        table = Table(*names, *figures, title="Simulated autoscaling", box=None)
        for row in rows:
            label = f"{row['policy']}, target {row['target']}" if "target" in row else row["policy"]
            cells = (format(row[key], ".1%" if key == "met" else ".1f") for key in columns)
            table.add_row(f"{row['scenario']}", f"{label}", *cells)
        Console(markup=False, highlight=False).print(table)
    if args.plot:
        plot(comparisons, args.plot)
    return 0


def _from_trace(path: Path, args: argparse.Namespace, pod: "EngineModel | None") -> "Scenario":
    from tie.bench.autoscale._scenarios import CHAT_POD, from_trace
    from tie.files import _fields, _prefixes, _trace

    rows = read_trace(path, args, need_text=False)
    times = _trace.recorded_arrivals(rows, args.time_format)
    if not times or not _MIN_SECONDS <= max(times) <= _MAX_SECONDS:
        found = f"its arrivals span {max(times):,.0f} s" if times else "it has no arrival times"
        raise TieError(f"{path}: {found}, and scaling is simulated on ten minutes to a day")
    lengths, prompts = _trace.lengths(rows, _fields.MAX_LENGTH), _trace.prompt_tokens(rows)
    _trace.check_fit(rows, lengths, prompts, (pod or CHAT_POD).limits.kv_tokens, "a pod's KV cache")
    if not pod or args.no_prefix_cache:
        return from_trace(path.stem, times, lengths, prompts, pod)
    size, blocks = _prefixes.prefixes(rows)
    return from_trace(path.stem, times, lengths, prompts, replace(pod, block_tokens=size), blocks)
