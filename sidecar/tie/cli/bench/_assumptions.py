"""What the verdict of `tie bench simulate` rests on, for the user to check."""

import argparse
import math
from collections.abc import Iterable, Iterator, Sequence

from tie.bench import _gpus
from tie.bench._closed_loop import Loop
from tie.files import _trace
from tie.files._fields import MAX_LENGTH
from tie.files._rows import Row

_COST_FLAGS = {"step_ms", "sequence_ms", "prefill_token_ms"}
_FEW_ROWS = 200
_AGEING = (
    "The shortest-first baselines have TIE's ageing. With --ageing-factor=1, all usually get a "
    "lower mean latency and longer waits, and TIE's lead may change."
)


def assumptions(
    args: argparse.Namespace, rows: Sequence[Row], arrivals: Iterable[str]
) -> list[str]:
    return [_engine(args), *arrivals, *_requests(args, rows)]


def ageing(args: argparse.Namespace) -> list[str]:
    return [_AGEING] if args.ageing_factor < 1 else []


def name_load(args: argparse.Namespace, load: float, own_times: bool) -> str:
    if own_times:
        return "your log's own load"
    return f"{'a' if args.rate or args.load else 'an assumed'} load of {load:.3g}× capacity"


def of_closed_loop(args: argparse.Namespace, loop: Loop, caches: float) -> Iterator[str]:
    """`caches` is how many times the open conversations would fill the KV caches."""
    yield "Each turn comes after the previous answer and its pause."
    if not caches:
        yield "The KV cache has no limit, so no context is lost. Give --kv-tokens, or --gpu."
    if not loop.times:
        size = f" Their contexts add up to about {caches:.2g}× the KV cache." if caches else ""
        given = "as you gave" if args.conversations else "which is a guess: give --conversations"
        yield f"The conversations open at a time are {loop.at_once:,}, {given}.{size}"


def _engine(args: argparse.Namespace) -> str:
    if args.sidecar:
        return "The engine is simulated, with your sidecar's limits and step costs."
    if args.gpu:
        timed_as = _gpus.named(args.gpu).timed_as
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


def of_open_loop(args: argparse.Namespace, load: float, own_times: bool) -> Iterator[str]:
    """`load` is the arrival rate over the capacity."""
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
