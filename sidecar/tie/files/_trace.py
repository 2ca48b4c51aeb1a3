"""A user's requests, as the benchmarks take them."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from tie._errors import TieError
from tie.files._fields import BadValue, count
from tie.files._reader import read_rows
from tie.files._rows import Row

MAX_ROWS = 1_000_000


def read_trace(path: Path, encoding: str | None, first: int | None = None) -> list[Row]:
    """The `first` rows, or all of them."""
    rows = list(islice(read_rows(path, encoding=encoding), first or MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise TieError(f"{path} has over {MAX_ROWS:,} rows: choose fewer with --requests")
    return rows


def lengths(rows: Sequence[Row], max_tokens: int) -> list[int]:
    """Each answer's length, from one token to its limit."""
    found = []
    for row in rows:
        if row.length is None:
            raise TieError(f"{row.where}: no 'length', the answer's length in tokens")
        found.append(max(1, min(row.length, row.max_tokens or max_tokens)))
    return found


def prompt_tokens(rows: Sequence[Row]) -> list[int]:
    """A row's `prompt_tokens`, or else a token for every four characters."""
    counts = []
    for row in rows:
        try:
            counts.append(
                count("prompt_tokens", row.columns.get("prompt_tokens", len(row.prompt) // 4))
            )
        except BadValue as error:
            raise TieError(f"{row.where}: {error}") from None
    return counts


def recorded_arrivals(rows: Sequence[Row]) -> list[float] | None:
    """Seconds from the earliest, or None if the trace has no times."""
    times = [time for row in rows if (time := row.arrival) is not None]
    if not times:
        return None
    if len(times) < len(rows):
        gap = next(row for row in rows if row.arrival is None)
        raise TieError(f"{gap.where}: no arrival time, though other rows have one")
    start = min(times)
    return [time - start for time in times]
