"""`tie bench autoscale`"""

import argparse
import json

from tie.cli._inputs import plot_path
from tie.cli._options import between

_SCENARIOS = ("step", "daily", "bursts", "shift")
_COLUMNS = {"gpu_hours": "GPU-hours", "p90_wait_s": "P90 wait (s)", "p99_wait_s": "P99 wait (s)"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scenario", action="append", choices=_SCENARIOS, help="may be repeated (default: all)")
    for flag, kind, default, meaning in (
        ("--start-seconds", between(int, 1, 3600), 120, "how long a pod takes to load"),
        ("--max-replicas", between(int, 1, 100), 16, "for TIE and the HPA alike"),
        ("--seed", between(int, 0), 0, "of the traffic"),
    ):
        add(flag, type=kind, default=default, metavar="N", help=f"{meaning} (default: %(default)s)")
    add("--plot", type=plot_path, metavar="FILE", help="draw replicas and wait (PNG, SVG, PDF)")
    add("--json", action="store_true", help="print the rows as JSON, with the HPA's whole sweep")


def run(args: argparse.Namespace) -> int:
    import rich
    from rich.table import Column, Table

    from tie.bench._plots import check_target
    from tie.bench.autoscale._comparison import compare, plot
    from tie_operator.resource._spec import Autoscaling

    check_target(args.plot)
    policy = Autoscaling.model_validate({"maxReplicas": args.max_replicas})
    names = dict.fromkeys(args.scenario or _SCENARIOS)
    comparisons = [compare(name, policy, args.start_seconds, args.seed) for name in names]
    rows = [row for comparison in comparisons for row in comparison.rows()]
    if args.json:
        print(json.dumps(rows, indent=2))
    else:
        figures = (Column(heading, justify="right") for heading in _COLUMNS.values())
        table = Table("Scenario", "Policy", *figures, title="Simulated autoscaling", box=None)
        for row in rows:
            label = f"hpa, target {row['target']}" if "target" in row else row["policy"]
            table.add_row(f"{row['scenario']}", f"{label}", *(f"{row[c]:.1f}" for c in _COLUMNS))
        rich.print(table)
    if args.plot:
        plot(comparisons, args.plot)
    return 0
