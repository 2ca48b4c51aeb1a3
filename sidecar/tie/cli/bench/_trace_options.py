"""Flags of the benchmarks that replay a trace."""

import argparse
from pathlib import Path

from tie._errors import TieError
from tie.cli import _inputs
from tie.cli._options import between
from tie.files.times._format import TimeFormat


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
    timing = parser.add_mutually_exclusive_group()
    timing.add_argument(
        "--rate",
        type=between(float, 1e-3),
        metavar="R",
        help="Poisson arrivals at R requests a second, in place of the trace's own times",
    )
    return timing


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
