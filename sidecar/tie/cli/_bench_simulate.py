"""`tie bench simulate`"""

import argparse
import json
import math

from tie._errors import TieError
from tie.cli import _options, _trace_options
from tie.cli._options import between

_DEFAULT_LOAD = 2.0
_ENGINE = {
    "--slots": (int, 1, 64, "requests that run at once: vLLM's --max-num-seqs"),
    "--kv-tokens": (int, 1, None, "tokens that fit in the KV cache (default: no limit)"),
    "--step-ms": (float, 1e-3, 20, "the fixed time of a step"),
    "--sequence-ms": (float, 0, 0.1, "added to a step for each running request"),
    "--prefill-token-ms": (float, 0, 0.1, "added to a step for each prompt token read in it"),
    "--prediction-ms": (float, 0, 5, "the predictor's time for one request"),
}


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
        help="shuffles of the trace, unless its own times are used (default: %(default)s)",
    )
    _options.add_predictor(parser)
    engine = parser.add_argument_group("the simulated engine")
    for flag, (kind, least, default, text) in _ENGINE.items():
        text += "" if default is None else " (default: %(default)s)"
        engine.add_argument(
            flag, type=between(kind, least), default=default, metavar="N", help=text
        )
    _options.add_settings(parser, policy=False)


def run(args: argparse.Namespace) -> int:
    from tie.bench import _plots, _table
    from tie.bench._experiment import Experiment, by_length, by_policy, summarise
    from tie.files import _trace
    from tie.predictor._predictor import Predictor
    from tie.simulator._engine import EngineModel

    settings = _options.settings(args)
    _plots.check_target(args.plot)
    rows = _trace.read_trace(args.trace, args.encoding, args.requests)
    lengths, prompt_tokens = _trace.lengths(rows, args.max_tokens), _trace.prompt_tokens(rows)
    times = None if args.rate or args.load else _trace.recorded_arrivals(rows)
    engine = EngineModel(
        slots=args.slots,
        kv_tokens=args.kv_tokens or math.inf,
        step_seconds=args.step_ms / 1000,
        seconds_per_sequence=args.sequence_ms / 1000,
        seconds_per_prefill_token=args.prefill_token_ms / 1000,
        prediction_seconds=args.prediction_ms / 1000,
    )
    for row, length, prompt in zip(rows, lengths, prompt_tokens, strict=True):
        if length + prompt > engine.kv_tokens:
            raise TieError(f"{row.where}: needs {length + prompt:,} tokens, more than --kv-tokens")

    predictor = Predictor.load(args.predictor, encoder=args.encoder)
    limits = [min(row.max_tokens or args.max_tokens, predictor.horizon) for row in rows]
    mu, sigma, _ = predictor.predict_many([row.prompt for row in rows])
    orders = by_policy(settings, mu, sigma, limits, predictor.nu)
    orders["true length"] = by_length(settings, lengths)
    experiment = Experiment(lengths, prompt_tokens, limits, engine)
    if times:
        runs = [
            experiment.run(orders, sorted(range(len(rows)), key=times.__getitem__), sorted(times))
        ]
        load = "at their own times"
    else:
        rate = args.rate or (args.load or _DEFAULT_LOAD) * experiment.capacity
        runs = [experiment.shuffled(orders, rate, seed) for seed in range(args.seeds)]
        load = f"at {rate:.3g} a second, {rate / experiment.capacity:.3g}× capacity"

    means, spreads = summarise(runs)
    title = f"Simulated: {len(rows):,} requests {load}"
    if args.json:
        lines = [{"policy": p, "simulated": True, **means[p], "sd": spreads[p]} for p in means]
        print(json.dumps(lines, indent=2))
    else:
        _table.print_figures(title, means, spreads)
    if args.plot:
        _plots.plot_runs(title, runs[0], args.plot)
    return 0
