"""The one reader of users' files, behind every command that takes one."""

import codecs
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from tie._errors import TieError
from tie.files import _fields
from tie.files._compression import SUFFIXES, unpacked
from tie.files._decoding import BadInput, decode, split_lines
from tie.files._failures import failure
from tie.files._json_values import json_values
from tie.files._naming import Named, renamed
from tie.files._parquet import parquet_records
from tie.files._records import requests_in
from tie.files._rows import Row, to_rows
from tie.files._tables import csv_records, opens_with_header

_JSON = {".json", ".jsonl", ".ndjson"}
_TABLE = {".csv", ".tsv", ".tab"}
_PARQUET = {".parquet", ".pq"}
_OPENS_AS_JSON = re.compile(r'\s*(\{\s*"|\[\s*[{"])')
_OPENS_AS_TABLE = re.compile(r'\s*+([\w" -]*+[,;\t|])* *"?prompt"? *[,;\t|\n]', re.IGNORECASE)


def read_rows(
    path: str | Path,
    *,
    encoding: str | None = None,
    every_answer: bool = False,
    need_text: bool = True,
    named: Named | None = None,
    failed: Counter[str] | None = None,
) -> Iterator[Row]:
    """Stream a file's rows, or those of standard input for "-". Raises TieError on a bad one.

    A conversation is one row, its last request. With `every_answer` it is a row for each answer.
    Without `need_text`, a record that only counts its prompt's tokens is a row with no turns.
    With `failed`, requests that failed are left out, and counted there by the column that shows it.
    """
    path = Path(path)
    name = "standard input" if str(path) == "-" else str(path)
    place = f"{name}, {'row' if path.suffix.lower() in _PARQUET else 'line'}"
    line, found = 0, False
    try:
        for number, (line, record) in enumerate(_records(path, _checked(encoding), named or {})):
            for item, position in requests_in(record, number):
                if isinstance(item, dict):
                    item = renamed(item, named) if named else item
                    if failed is not None and (mark := failure(item, _fields.flatten(item))):
                        failed[mark] += 1
                        continue
                for row in to_rows(item, f"{place} {line}", every_answer, need_text):
                    found = True
                    yield replace(row, position=position) if position else row
    except BadInput as error:
        raise TieError(f"{place} {error.line}: {error}") from None
    except _fields.BadValue as error:
        raise TieError(f"{place} {line}: {error}") from None
    except OSError as error:
        raise TieError(f"cannot read {name}: {error.strerror or error}") from None
    if failed and not found:
        raise TieError(
            f"{name}: every request failed, going by {', '.join(failed)}. If that column means "
            "something else, name the right one, or none: --column status= or --column error="
        )
    if not found:
        raise TieError(f"{name} holds no prompts")


def _records(path: Path, encoding: str | None, named: Named) -> Iterator[tuple[int, object]]:
    suffix = path.suffix.lower()
    if suffix in _PARQUET:
        yield from parquet_records(path)
        return
    if suffix in SUFFIXES:
        suffix = Path(path.stem).suffix.lower()
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else unpacked(path) as file:
        pieces = decode(file, encoding)
        opening = next(pieces)
        pieces = itertools.chain([opening], pieces)
        # A wrong name must not turn JSON or a table into prompts, so content counts as well.
        if suffix in _JSON or (suffix not in _TABLE and _OPENS_AS_JSON.match(opening)):
            yield from json_values(pieces)
        elif (
            suffix in _TABLE
            or _OPENS_AS_TABLE.match(opening[:1000])
            or opens_with_header(opening, named)
        ):
            yield from csv_records(split_lines(pieces), named)
        else:
            lines = enumerate(map(str.strip, split_lines(pieces)), start=1)
            yield from ((line, text) for line, text in lines if text)


def _checked(encoding: str | None) -> str | None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise TieError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or shift-jis") from None
    return encoding and codecs.lookup(encoding).name
