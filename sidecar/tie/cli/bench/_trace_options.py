"""Flags of the benchmarks that replay a trace."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tie._errors import TieError
from tie.cli import _inputs
from tie.cli._options import between
from tie.files.times._format import TimeFormat

if TYPE_CHECKING:
    from tie.bench._closed_loop import Loop
    from tie.files._rows import Row


def add_arguments(parser: argparse.ArgumentParser) -> "argparse._MutuallyExclusiveGroup":
    """Returns the group of flags that set when requests arrive."""
    parser.add_argument(
        "trace", type=Path, help=f"prompts, with length and arrival if known: {_inputs.FORMATS}"
    )
    _inputs.add_reading(parser)
    add_time_format(parser)
    parser.add_argument(
        "--requests", type=between(int, 1, 1e6), metavar="N", help="use the first N rows only"
    )
    parser.add_argument(
        "--max-tokens",
        type=between(int, 1, 1e7),
        default=2048,
        metavar="N",
        help="for rows that give none (default: %(default)s)",
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument(
        "--plot", type=_inputs.plot_path, metavar="FILE", help="draw the runs (png, svg or pdf)"
    )
    parser.add_argument(
        "--max-pause-seconds",
        type=between(float, 0),
        default=float("inf"),
        metavar="N",
        help="shorten longer pauses between a conversation's turns to this",
    )
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument(
        "--rate",
        type=between(float, 1e-3),
        metavar="R",
        help="Poisson arrivals at R requests a second, in place of the trace's own times",
    )
    timing.add_argument(
        "--conversations",
        type=between(int, 1, 1e6),
        metavar="N",
        help="keep N of the trace's conversations open, each turn after the previous answer",
    )
    return timing


def closed_loop(args: argparse.Namespace, rows: "list[Row]") -> "Loop | None":
    """None if the requests are to come at times of their own."""
    from tie.bench._closed_loop import Loop
    from tie.files import _conversations, _trace

    if args.rate or getattr(args, "load", None):
        return None
    links = _conversations.links(rows, args.time_format)
    if not links and args.conversations:
        raise TieError("--conversations needs their ids: give --column conversation=NAME")
    if not links or not (args.conversations or any(link.before is not None for link in links)):
        return None
    # A record that holds a whole conversation has a clock of its own.
    is_timed = not (args.conversations or any(row.position for row in rows))
    times = _trace.recorded_arrivals(rows, args.time_format) if is_timed else None
    if times and not any(link.pause for link in links):
        return None  # The pauses are unknown, so the log's times say more.
    links = [link._replace(pause=min(link.pause, args.max_pause_seconds)) for link in links]
    return Loop(links, args.conversations, times)


def within(tokens: float, limit: str, args: argparse.Namespace, rows: "list[Row]") -> "list[Row]":
    """Without the turns that outgrow this context. vLLM would refuse them."""
    from tie.files import _trace

    sizes = zip(
        rows, _trace.lengths(rows, args.max_tokens), _trace.prompt_tokens(rows), strict=True
    )
    kept = [row for row, length, prompt in sizes if length + prompt <= tokens]
    if not kept:
        raise TieError(f"every request needs more than the {tokens:,.0f} tokens of {limit}")
    if count := len(rows) - len(kept):
        print(
            f"Left out {count:,} that need more than the {tokens:,.0f} tokens of {limit}",
            file=sys.stderr,
        )
    return kept


def add_time_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-format",
        type=_time_format,
        metavar="FORMAT",
        help="for arrival times that read two ways: a unit (s, ms, us, ns, days), an order of "
        "dates (dmy, mdy, ymd), decimal-point, decimal-comma or utc; join several with commas",
    )


def _time_format(text: str) -> str:
    try:
        TimeFormat.parse(text)
    except TieError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text
