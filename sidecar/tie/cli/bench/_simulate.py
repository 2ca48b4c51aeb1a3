"""`tie bench simulate`"""

import argparse
import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from tie._errors import TieError
from tie.cli import _inputs, _options
from tie.cli._options import between
from tie.cli.bench import _engine_options, _trace_options
from tie.simulator._routing import ROUTINGS

if TYPE_CHECKING:
    from tie.bench._closed_loop import Loop
    from tie.bench._experiment import Experiment, Orders
    from tie.files._rows import Row
    from tie.scheduling.cost._forecast import Forecast
    from tie.simulator._job import EngineModel
    from tie.simulator._outcome import Outcome

_DEFAULT_LOAD = 2.0


class _Arrivals(NamedTuple):
    simulate: "Callable[[Experiment, Orders], list[dict[str, Outcome]]]"
    #: In words, for the title and for the verdict.
    title: str
    load: str
    assumptions: list[str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _trace_options.add_arguments(parser).add_argument(
        "--load",
        type=between(float, 1e-3, 1e6),
        metavar="X",
        help=f"Poisson arrivals at X times capacity (default without times: {_DEFAULT_LOAD:g})",
    )
    parser.add_argument(
        "--seeds",
        type=between(int, 1, 1000),
        default=5,
        metavar="N",
        help="runs with other arrivals, unless the trace's own are used (default: %(default)s)",
    )
    parser.add_argument(
        "--replicas",
        type=between(int, 1, 1000),
        default=1,
        metavar="N",
        help="engines, each with a queue of its own (default: %(default)s)",
    )
    parser.add_argument(
        "--routing",
        choices=ROUTINGS,
        default="random",
        help="how a request finds its replica (default: %(default)s, as behind a Service)",
    )
    parser.add_argument(
        "--attainment",
        type=between(float, 0.5, 1),
        metavar="SHARE",
        help="with an objective: the share of requests that must meet it (default: 0.9)",
    )
    _options.add_predictor(parser)
    _engine_options.add_arguments(parser)
    _options.add_settings(parser, policy=False)


def run(args: argparse.Namespace) -> int:
    from tie.bench import _plots
    from tie.files import _trace

    settings = _options.settings(args)
    if args.attainment and not settings.objective.is_set:
        raise TieError("--attainment needs an objective: --ttft-seconds, --tpot-seconds or both")
    _plots.check_target(args.plot)
    rows = _inputs.read_trace(args.trace, args, args.requests, need_text=False)
    engine = _engine_options.engine(args)
    if loop := _trace_options.closed_loop(args, rows):
        rows = _trace_options.within(engine.limits.kv_tokens, "the KV cache", args, rows)
        loop = _trace_options.closed_loop(args, rows)
    experiment, forecasts = _experiment(args, rows, engine), None
    if _trace.has_text(rows):
        experiment, forecasts = _predict(args, rows, experiment)
    if settings.objective.is_set and not loop:
        from tie.cli.bench._sizing import size

        size(args, rows, experiment, forecasts)
    else:
        arrivals = _closed(args, experiment, loop) if loop else _open(args, experiment, rows)
        _compare_orders(args, rows, experiment, forecasts, arrivals)
    return 0


def _compare_orders(
    args: argparse.Namespace,
    rows: "list[Row]",
    experiment: "Experiment",
    forecasts: "list[Forecast] | None",
    arrivals: _Arrivals,
) -> None:
    from tie.bench import _plots, _table
    from tie.bench._experiment import PROTECTED, by_policy, rivals, summarise
    from tie.bench._recommendation import Recommendation
    from tie.bench._verdict import judge, with_other_routings
    from tie.cli.bench._assumptions import ageing, assumptions

    settings = _options.settings(args)
    orders = by_policy(settings, forecasts) | rivals(settings, experiment.workload)
    if not settings.protect_cache and experiment.has_prefixes_to_lose:
        orders[PROTECTED] = by_policy(replace(settings, protect_cache=True), forecasts)["tie"]
    runs = arrivals.simulate(experiment, orders)

    means, spreads = summarise(runs)
    for name in means if settings.objective.is_set else ():
        means[name] |= runs[0][name].goodput(settings.objective)
    verdict = judge(with_other_routings(experiment, orders, runs, arrivals.simulate))
    assumed = [*assumptions(args, rows, arrivals.assumptions), *ageing(args)]
    advice = Recommendation(verdict, settings, args.replicas, arrivals.load, assumed)
    title = f"Simulated: {len(rows):,} requests {arrivals.title}"
    if args.replicas > 1:
        title += f", on {args.replicas} replicas with {args.routing} routing"
    if args.json:
        about = {"simulated": True, "predicted_from": "text" if forecasts else "prompt size"}
        found = [{"policy": p, **about, **means[p], "sd": spreads[p]} for p in means]
        print(json.dumps([row | {"verdict": advice.as_json()} for row in found], indent=2))
    else:
        _table.print_figures(
            f"{title}.\n{_engine_options.describe(experiment.engine)}", means, spreads
        )
        print(advice.as_text())
    if args.plot:
        _plots.plot_runs(title, runs[0], args.plot)


def _open(args: argparse.Namespace, experiment: "Experiment", rows: "list[Row]") -> _Arrivals:
    from tie.cli.bench._assumptions import name_load, of_open_loop
    from tie.files import _trace

    times = None if args.rate or args.load else _trace.recorded_arrivals(rows, args.time_format)
    rate = args.rate or (args.load or _DEFAULT_LOAD) * experiment.capacity
    if times:
        rate = len(rows) / max(times) if max(times) else math.inf
    load = rate / experiment.capacity
    return _Arrivals(
        partial(_simulate, times, rate, args.seeds, _trace.has_times(rows)),
        _load_in_words(times, rate, load),
        name_load(args, load, bool(times)),
        [*of_open_loop(args, load, bool(times))],
    )


def _closed(args: argparse.Namespace, experiment: "Experiment", loop: "Loop") -> _Arrivals:
    """Unless it is told, it opens enough conversations to overfill the cache, or else the slots."""
    from tie.cli.bench._assumptions import of_closed_loop

    limits, workload = experiment.engine.limits, experiment.workload
    fitting = args.replicas * limits.kv_tokens / max(1, sum(workload.prompt_tokens) / len(workload))
    guess = math.ceil(_DEFAULT_LOAD * min(fitting, args.replicas * limits.slots))
    at_once = min(loop.at_once or guess, loop.conversations)
    loop = loop if loop.times else loop._replace(at_once=at_once)
    return _Arrivals(
        lambda each, orders: [each.serve(orders, partial(loop.jobs, workload))],
        f"in {loop}",
        "your log's own load" if loop.times else f"a load of {at_once:,} open conversations",
        [*of_closed_loop(args, loop, at_once / fitting)],
    )


def _experiment(args: argparse.Namespace, rows: "list[Row]", engine: "EngineModel") -> "Experiment":
    from tie.bench._experiment import Experiment
    from tie.files import _prefixes, _trace
    from tie.simulator._workload import Workload

    lengths, prompt_tokens = _trace.lengths(rows, args.max_tokens), _trace.prompt_tokens(rows)
    _trace.check_fit(rows, lengths, prompt_tokens, engine.limits.kv_tokens, "--kv-tokens")
    workload = Workload(lengths, prompt_tokens, [row.max_tokens or args.max_tokens for row in rows])
    if not args.no_prefix_cache:
        block_tokens, blocks = _prefixes.prefixes(rows)
        workload, engine = (
            replace(workload, blocks=blocks),
            replace(engine, block_tokens=block_tokens),
        )
    return Experiment(workload, engine, args.replicas, args.routing)


def _predict(
    args: argparse.Namespace, rows: "list[Row]", experiment: "Experiment"
) -> "tuple[Experiment, list[Forecast]]":
    """The predictor's horizon lowers the experiment's limits."""
    from tie.predictor._predictor import Predictor
    from tie.scheduling.cost._forecast import from_log_t

    predictor = Predictor.load(args.predictor, encoder=args.encoder)
    limits = [min(limit, predictor.horizon) for limit in experiment.workload.limits]
    mu, sigma, _ = predictor.predict_many([row.prompt for row in rows])
    return (
        replace(experiment, workload=replace(experiment.workload, limits=limits)),
        from_log_t(mu, sigma, limits, args.nu or predictor.nu, args.alpha),
    )


def _simulate(
    times: list[float] | None,
    rate: float,
    seeds: int,
    in_order: bool,
    experiment: "Experiment",
    orders: "Orders",
) -> "list[dict[str, Outcome]]":
    """A log keeps its order, on which cache hits depend."""
    rows = range(len(experiment.workload))
    if times:
        return [experiment.run(orders, sorted(rows, key=times.__getitem__), sorted(times))]
    if in_order:
        return [experiment.at_rate(orders, rows, rate, seed) for seed in range(seeds)]
    return [experiment.shuffled(orders, rate, seed) for seed in range(seeds)]


def _load_in_words(times: list[float] | None, rate: float, load: float) -> str:
    if not times:
        return f"at {rate:.3g} a second, {load:.3g}× capacity"
    words = f"at their own times, over {max(times):,.0f} s"
    return f"{words}, which is {load:.3g}× capacity" if max(times) else words
