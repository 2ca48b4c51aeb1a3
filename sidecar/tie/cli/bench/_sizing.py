"""`tie bench simulate` with an objective."""

import argparse
import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tie._errors import TieError
from tie.bench import _plots, _sizing, _table
from tie.bench._capacity import SHARE, Trial, at_unit_rate
from tie.bench._experiment import Experiment, poisson_arrivals
from tie.cli import _options
from tie.cli.bench import _engine_options
from tie.cli.bench._assumptions import assumptions
from tie.files import _trace
from tie.files._rows import Row
from tie.scheduling.cost._forecast import Forecast
from tie.simulator._predictor import Order

#: A log that lasts less than this many longest waits is partly served after its end.
_SHORT = 2


def size(
    args: argparse.Namespace,
    rows: Sequence[Row],
    experiment: Experiment,
    forecasts: Sequence[Forecast] | None,
) -> None:
    if args.replicas > 1 or args.routing != "random":
        raise TieError(
            "with an objective, it finds the replicas: leave out --replicas and --routing"
        )
    settings = _options.settings(args)
    times = None if args.rate or args.load else _trace.recorded_arrivals(rows, args.time_format)
    rate = args.rate or (args.load and args.load * experiment.capacity)
    arrivals = poisson_arrivals(len(rows), 1, np.random.default_rng(0))
    trial = Trial(
        experiment.workload,
        experiment.engine,
        settings.objective,
        arrivals,
        args.attainment or SHARE,
    )
    if times and max(times):
        rate, in_order = len(rows) / max(times), sorted(range(len(rows)), key=times.__getitem__)
        trial = replace(trial, arrivals=at_unit_rate(times), rows=in_order)

    servers = []
    for each in _sizing.search(trial, Order(settings, forecasts), rate):
        print(f"Searched {each.name}", file=sys.stderr)
        servers.append(each)
    sizing = _sizing.Sizing(trial, settings, servers, rate, args.tensor_parallel_size or 1)
    advice = sizing.advice(assumptions(args, rows, _arrivals(sizing, bool(trial.rows))))
    if args.json:
        verdict = {"result": sizing.result, **advice.as_json()}
        print(json.dumps([row | {"verdict": verdict} for row in sizing.rows()], indent=2))
    else:
        _table.print_title(
            f"Simulated: {len(rows):,} requests.\n{_engine_options.describe(trial.engine)}"
        )
        _table.print_table(f"So that {sizing.goal}", sizing.cells())
        print(advice.as_text())
    if args.plot:
        _plots.plot_sizing(sizing, args.plot)


def _arrivals(sizing: _sizing.Sizing, own_times: bool) -> Iterator[str]:
    if own_times:
        yield (
            "Requests come in the log's own bursts. For one replica's rate, all of its times are "
            "stretched or squeezed alike."
        )
    else:
        yield "Requests arrive at random and at a steady rate. Bursts would need more GPUs."
    if not sizing.rate:
        yield "Your rate is unknown. Give it with --rate to learn the GPUs that it needs."
    else:
        yield (
            "Several stock replicas are behind a balancer that knows their load and prefixes, and "
            "TIE's are behind its router."
        )
    trial, fastest = sizing.trial, max(sizing.rate or 0, *(each.rate for each in sizing.servers))
    if fastest and (seconds := len(trial.arrivals) / fastest) < _SHORT * trial.longest_wait:
        yield (
            f"The requests last only {seconds:.0f} s at these rates, so a queue has little time to "
            "grow and the figures are too hopeful. Use a longer log."
        )
