"""`tie predict`: the predicted length distribution of each prompt in a file."""

import argparse
import itertools
import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from tie.cli._inputs import FORMATS, add_reading, stream_rows
from tie.cli._options import add_predictor, between

if TYPE_CHECKING:
    from tie.files._rows import Row
    from tie.predictor._predictor import Predictor

_BATCH_ROWS = 64
_COLUMNS = "{:>7} {:>8} {:>7} {:>6} {:>6} {:>7}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=f"prompts: {FORMATS}")
    parser.add_argument(
        "--max-tokens",
        type=between(int, 1),
        metavar="N",
        help="censor at N tokens, if that is below the predictor's horizon",
    )
    parser.add_argument("--json", action="store_true", help="print a JSON object for each row")
    add_predictor(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    rows = stream_rows(args.file, args)
    # Read before the predictor loads, so that a wrong path or format is refused at once.
    batch = list(itertools.islice(rows, _BATCH_ROWS))

    from tie.predictor._predictor import Predictor

    predictor = Predictor.load(args.predictor, encoder=args.encoder)
    if not args.json:
        print(_COLUMNS.format("median", "expected", "cvar", "mu", "sigma", "horizon", "prompt"))
    while batch:
        for row, result in zip(batch, _predict(predictor, batch, args.max_tokens), strict=True):
            print(json.dumps(result) if args.json else _table_line(row, result))
        batch = list(itertools.islice(rows, _BATCH_ROWS))
    return 0


def _predict(
    predictor: "Predictor", rows: "list[Row]", max_tokens: int | None
) -> Iterator[dict[str, float]]:
    from tie.scheduling.cost._logt import moments

    limit = min(predictor.horizon, max_tokens or predictor.horizon)
    horizons = [min(limit, row.max_tokens or limit) for row in rows]
    predicted = predictor.predict([row.prompt for row in rows])
    expected, cvar = moments(predicted.mu, predicted.sigma, horizons, predictor.nu)
    for values in zip(predicted.mu, predicted.sigma, expected, cvar, horizons, strict=True):
        names = ("mu", "sigma", "expected", "cvar", "horizon")
        yield {name: round(value, 6) for name, value in zip(names, values, strict=True)}


def _table_line(row: "Row", result: dict[str, float]) -> str:
    words = " ".join(row.turns[-1].text[:200].split())
    excerpt = "".join(character for character in words if character.isprintable())
    median = min(math.exp(result["mu"]), result["horizon"])
    return _COLUMNS.format(
        *(f"{tokens:.0f}" for tokens in (median, result["expected"], result["cvar"])),
        *(f"{result[name]:.2f}" for name in ("mu", "sigma")),
        result["horizon"],
        excerpt if len(excerpt) <= 50 else f"{excerpt[:49]}…",
    )
