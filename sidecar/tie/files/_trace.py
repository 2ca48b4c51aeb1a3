"""A user's requests, as the benchmarks take them."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from tie._errors import TieError
from tie.files import _fields
from tie.files._naming import Named
from tie.files._reader import read_rows
from tie.files._rows import Row
from tie.files.times._arrivals import arrivals, time_columns
from tie.files.times._durations import duration
from tie.files.times._format import TimeFormat

MAX_ROWS = 1_000_000
CHARS_PER_TOKEN = 4
_CACHED_TOKEN_FIELDS = ("cache_read_input_tokens", "cache_creation_input_tokens")


def read_trace(
    path: Path,
    encoding: str | None,
    first: int | None = None,
    *,
    need_text: bool = True,
    named: Named | None = None,
    failed: Counter[str] | None = None,
) -> list[Row]:
    """The `first` requests that did not fail, or all of them. See `read_rows` for the options."""
    failed = Counter() if failed is None else failed
    every = read_rows(path, encoding=encoding, need_text=need_text, named=named, failed=failed)
    rows = list(islice(every, first or MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise TieError(f"{path} has over {MAX_ROWS:,} rows: choose fewer with --requests")
    return rows


def has_text(rows: Sequence[Row]) -> bool:
    """Whether every row has text."""
    return all(row.turns for row in rows)


def has_times(rows: Sequence[Row]) -> bool:
    """Whether there is a column of arrivals, readable or not."""
    return bool(time_columns(rows))


def lengths(rows: Sequence[Row], max_tokens: int) -> list[int]:
    """Each answer's length, from one token to its limit."""
    found = []
    for row in rows:
        length = row.length
        if length is None:
            length = _count(row, _fields.LOGGED_LENGTH_FIELDS)
        if length is None:
            raise TieError(
                f"{row.where}: no 'length', the answer's length in tokens; name its column with "
                f"--column output_tokens=NAME ({_fields.found(row.columns)})"
            )
        found.append(max(1, min(length, row.max_tokens or max_tokens)))
    return found


def prompt_tokens(rows: Sequence[Row]) -> list[int]:
    """The count that each row states, or else a token for every four characters."""
    return [_prompt_tokens(row) for row in rows]


def check_fit(
    rows: Sequence[Row], lengths: Sequence[int], prompts: Sequence[int], tokens: float, limit: str
) -> None:
    """A request that is larger than the KV cache would wait for ever."""
    for row, length, prompt in zip(rows, lengths, prompts, strict=True):
        if length + prompt > tokens:
            raise TieError(f"{row.where}: needs {length + prompt:,} tokens, more than {limit}")


def recorded_arrivals(rows: Sequence[Row], time_format: str | None = None) -> list[float] | None:
    """Seconds from the earliest, or None if the trace has no times."""
    columns = tuple(time_columns(rows))
    # In AIPerf's traces only a session's first turn has a time, and the others have a delay.
    latest: dict[str, int] = {}
    follows: dict[int, int] = {}
    for index, row in enumerate(rows if columns else ()):
        if name := _fields.find(row.columns, _fields.CONVERSATION_FIELDS):
            session = str(row.columns[name])
            if session in latest and not _fields.find(row.columns, columns):
                follows[index] = latest[session]
            latest[session] = index
    timed = [row for index, row in enumerate(rows) if index not in follows]
    if (stated := arrivals(timed, TimeFormat.parse(time_format))) is None:
        return None
    times: list[float] = []
    own = iter(stated)
    for index, row in enumerate(rows):
        if index in follows:
            times.append(times[follows[index]] + (duration(row, _fields.PAUSE_FIELDS) or 0))
        else:
            times.append(next(own))
    return times


def _prompt_tokens(row: Row) -> int:
    try:
        stated = _count(row, _fields.PROMPT_TOKEN_FIELDS)
    except TieError:
        # Beside text, a column such as `input_tokens` may hold something other than a count.
        if not row.turns or "prompt_tokens" in row.columns:
            raise
        stated = None
    if stated is None:
        return len(row.prompt) // CHARS_PER_TOKEN
    # Anthropic's `input_tokens` leaves out the tokens that its cache read or wrote.
    if _fields.find(row.columns, _fields.PROMPT_TOKEN_FIELDS) == "input_tokens":
        stated += sum(_count(row, (name,)) or 0 for name in _CACHED_TOKEN_FIELDS)
    return stated


def _count(row: Row, names: tuple[str, ...]) -> int | None:
    name = _fields.find(row.columns, names)
    try:
        return None if name is None else _fields.count(name, row.columns[name])
    except _fields.BadValue as error:
        raise TieError(f"{row.where}: {error}") from None
