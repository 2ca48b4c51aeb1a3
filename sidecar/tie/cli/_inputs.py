"""Arguments and set-up that the commands which read files of prompts have in common."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tie._errors import TieError

if TYPE_CHECKING:
    from tie.files._examples import Example

FORMATS = "JSON Lines, JSON, CSV, TSV, Parquet or plain text; - for standard input"


def add_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--encoding", metavar="NAME", help="for text that is not UTF-8 or UTF-16, such as cp1252"
    )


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


def read_examples(
    path: str, args: argparse.Namespace, *, merge_repeats: bool = True
) -> "list[Example]":
    """The file's labelled prompts, under the options of `add_encoding` and `add_tokenizer`."""
    from tie.files._examples import gather
    from tie.files._reader import read_rows
    from tie.training._tokens import token_counter

    count_tokens = token_counter(args.tokenizer) if args.tokenizer else None
    rows = read_rows(path, encoding=args.encoding, every_answer=True)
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
