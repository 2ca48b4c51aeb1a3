"""Arguments and set-up that the commands which read files of prompts have in common."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from tie._errors import TieError
from tie.files._naming import ROLES

if TYPE_CHECKING:
    from tie.files._examples import Example
    from tie.files._rows import Row

FORMATS = "JSON Lines, JSON, CSV, TSV, Parquet or plain text; - for standard input"
_ROWS_DESCRIBED = 64


def add_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="for text that is not UTF-8 or UTF-16, such as cp1252"
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    add_encoding(parser)
    parser.add_argument(
        "--column",
        action="append",
        type=_column,
        metavar="ROLE=NAME",
        help=f"the column that holds one of: {', '.join(ROLES)}. May be repeated",
    )


def _column(text: str) -> tuple[str, str]:
    role, equals, name = text.partition("=")
    role = role.strip().lower().replace("-", "_")
    if not equals or role not in ROLES:
        raise argparse.ArgumentTypeError(f"must be ROLE=NAME, where ROLE is {', '.join(ROLES)}")
    return role, name.strip()


def add_tokenizer(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tokenizer",
        metavar="MODEL",
        help="the served model's folder or hub name, to count answers that are given as text",
    )


def json_lines_path(text: str) -> Path:
    if Path(text).suffix.lower() in (".csv", ".tsv", ".parquet"):
        raise argparse.ArgumentTypeError("this file is written as JSON Lines; end it in .jsonl")
    return Path(text)


def plot_path(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError("must end in .png, .svg or .pdf")
    return Path(text)


def read_trace(
    path: Path, args: argparse.Namespace, first: int | None = None, *, need_text: bool = True
) -> "list[Row]":
    """Under the options of `add_reading`. Says on standard error how the file was read."""
    from tie.files import _summary, _trace

    named, failed = dict(args.column or ()), Counter[str]()
    rows = _trace.read_trace(
        path, args.encoding, first, need_text=need_text, named=named, failed=failed
    )
    print(_summary.columns_used(rows, named, failed, as_trace=True), file=sys.stderr)
    if failed:
        print(_summary.left_out(failed, named), file=sys.stderr)
    return rows


def stream_rows(path: str, args: argparse.Namespace, *, answers: bool = False) -> "Iterator[Row]":
    """Like `read_trace`. With `answers`, a row for each answer, and none for a failed request."""
    from tie.files import _summary
    from tie.files._reader import read_rows

    named, failed = dict(args.column or ()), Counter[str]() if answers else None
    rows = read_rows(path, encoding=args.encoding, every_answer=answers, named=named, failed=failed)
    opening = list(islice(rows, _ROWS_DESCRIBED))
    # Plain prompts have no columns to choose from.
    if named or any(row.columns.keys() != {"prompt"} for row in opening):
        print(_summary.columns_used(opening, named, failed or (), as_trace=False), file=sys.stderr)
    yield from opening
    yield from rows
    if failed:
        print(_summary.left_out(failed, named), file=sys.stderr)


def read_examples(
    path: str, args: argparse.Namespace, *, merge_repeats: bool = True
) -> "list[Example]":
    """The file's labelled prompts, under the options of `add_reading` and `add_tokenizer`."""
    from tie.files._examples import gather
    from tie.training._tokens import token_counter

    count_tokens = token_counter(args.tokenizer) if args.tokenizer else None
    rows = stream_rows(path, args, answers=True)
    if merge_repeats:
        return gather(rows, count_tokens)
    return [example for row in rows for example in gather([row], count_tokens)]


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise TieError(f"cannot write {path}: {error.strerror or error}") from None
