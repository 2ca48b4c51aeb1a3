"""What the verdict of `tie bench simulate` rests on, for the user to check."""

import argparse
import math
from collections.abc import Iterator, Sequence

from tie.bench import _hardware
from tie.files import _trace
from tie.files._fields import MAX_LENGTH
from tie.files._rows import Row

_COST_FLAGS = {"step_ms", "sequence_ms", "prefill_token_ms"}
_FEW_ROWS = 200
_AGEING = (
    "Shortest prompt first has TIE's ageing. With --ageing-factor=1, both usually get a lower mean "
    "latency and longer waits, and TIE's lead may change."
)


def assumptions(
    args: argparse.Namespace, rows: Sequence[Row], load: float, own_times: bool
) -> list[str]:
    """`load` is the arrival rate over the capacity."""
    ageing = [_AGEING] if args.ageing_factor < 1 else []
    return [_engine(args), *_arrivals(args, load, own_times), *_requests(args, rows), *ageing]


def name_load(args: argparse.Namespace, load: float, own_times: bool) -> str:
    if own_times:
        return "your log's own load"
    return f"{'a' if args.rate or args.load else 'an assumed'} load of {load:.3g}× capacity"


def _engine(args: argparse.Namespace) -> str:
    if args.sidecar:
        return "The engine is simulated, with your sidecar's limits and step costs."
    if args.gpu:
        timed_as = _hardware.gpus()[args.gpu].timed_as
        scaled = f", scaled to the published figures of {args.gpu}, which can be far off"
        return (
            f"The engine is simulated, from NVIDIA's timings of {timed_as}"
            f"{'' if timed_as == args.gpu else scaled}."
        )
    if args.given >= _COST_FLAGS:
        return "The engine is simulated, with the step costs that you gave."
    which = "The step costs that you did not give" if args.given & _COST_FLAGS else "Its step costs"
    return (
        f"The engine is simulated. {which} are a guess at an 8B model on one GPU, and they decide "
        "how long the queue is. Use --sidecar URL to take them from your own, or name its hardware "
        "with --gpu and --model."
    )


def _arrivals(args: argparse.Namespace, load: float, own_times: bool) -> Iterator[str]:
    if args.rate or args.load:
        yield "Requests arrive at random and at a steady rate. Real traffic may come in bursts."
    elif not own_times:
        yield (
            "The log has no arrival times, so your load is unknown. Give it with --rate: well "
            "below capacity there is no gain."
        )
    elif load == math.inf:
        yield "All requests arrive at once, since the log gives them the same time."
    else:
        yield f"Requests arrive at the log's own times, on average at {load:.3g}× capacity."
    if 1 < load < math.inf:
        check = " If your servers kept up with it, correct --replicas and the engine's flags."
        yield (
            "Above capacity the queue grows until the log ends, so the figures depend on its "
            f"length.{check if own_times else ''}"
        )


def _requests(args: argparse.Namespace, rows: Sequence[Row]) -> Iterator[str]:
    if not _trace.has_text(rows):
        yield (
            "Not every row has text, so the predictor was not run. Answers were forecast from the "
            "size of their prompts, by those that had finished so far."
        )
    else:
        yield "The predictor does not learn from your traffic here, as it would in service."
        if args.predictor:
            yield f"You give TIE the predictor {args.predictor} too: --predictor or spec.predictor."
    whole, cut = (_trace.lengths(rows, most) for most in (MAX_LENGTH, args.max_tokens))
    if count := sum(a > b for a, b in zip(whole, cut, strict=True)):
        yield f"--max-tokens cut {count:,} of the answers short, at {args.max_tokens:,} tokens."
    if len(rows) < _FEW_ROWS:
        yield f"These {len(rows)} requests stand for your traffic, though they are few."
