"""A trace's column of arrival times: which one it is, and what it holds."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress, pairwise, product

from tie._errors import TieError
from tie.files import _fields
from tie.files._rows import Row
from tie.files.times import _dates, _numbers
from tie.files.times._format import Cell, TimeFormat

# Without their punctuation. A unit may follow each.
_NAMES = (
    *("arrival", "arrivaltime", "timestamp", "arrivedat", "arrivaltimestamp", "requesttimestamp"),
    *("starttime", "starttimes", "startedat", "requeststart", "requeststarttime"),
)
# Beside text and no count of the prompt's tokens, these more often tell when a data set was made.
_LOG_NAMES = ("requestcreatedat", "createdat", "created", "datetime", "ts", "time", "t")
_SUFFIX = re.compile(rf"(?:utc|unix|epoch|iso)?(?:in)?({'|'.join(_fields.UNIT_NAMED)})?")
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d[^/]{0,20}")
_DIGITS_AS_DATE = re.compile(
    r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])[0-5]\d([0-5]\d([.,]\d+|\d{3})?)?)?"
)


def arrivals(rows: Sequence[Row], stated: TimeFormat) -> list[float] | None:
    """Seconds from the earliest, or None if the rows have no times."""
    if not (columns := time_columns(rows)):
        return None
    cells = _cells(rows, columns)
    numeric = [_numbers.is_number(cell) for cell in cells]
    if _are_dates(list(compress(cells, numeric)), stated):
        numeric = [False] * len(cells)
    numbers = list(compress(cells, numeric))
    written = [cell for cell, is_number in zip(cells, numeric, strict=True) if not is_number]
    # Dates go first, so that a value which is no time at all is the one reported.
    dates = _dates.seconds(written, stated, beside_numbers=bool(numbers)) if written else []
    amounts = []
    if numbers:
        usual = _usual_units(_names(rows), all(row.turns for row in rows))
        amounts = _numbers.seconds(numbers, stated, usual=usual, beside_dates=bool(written))
    sources = iter(dates), iter(amounts)
    times = [next(sources[is_number]) for is_number in numeric]
    if not written and _are_durations(cells[0], times):
        return None
    start = min(times)
    return [float(time - start) for time in times]


def _names(rows: Sequence[Row]) -> set[str]:
    return {name for row in rows for name in row.columns}


def time_columns(rows: Sequence[Row]) -> dict[str, str | None]:
    """The names that hold arrivals, each with the unit that it states."""
    names = _names(rows)
    is_log = not all(row.turns for row in rows) or all(map(_counts_its_prompt, rows))
    stems = _NAMES + _LOG_NAMES if is_log else _NAMES
    if plain := [name for name in _fields.ARRIVAL_FIELDS if name in names]:
        return dict.fromkeys(plain)
    for stem, name in product(stems, sorted(names)):
        squeezed = re.sub(r"[\W_]", "", name)
        if squeezed.startswith(stem) and (found := _SUFFIX.fullmatch(squeezed, len(stem))):
            is_plural = found[0] == "s" and name.endswith(f"{stem[-1]}s")
            if not is_plural:
                return {name: _fields.UNIT_NAMED.get(found[1])}
    return {}


def _counts_its_prompt(row: Row) -> bool:
    name = _fields.find(row.columns, _fields.PROMPT_TOKEN_FIELDS)
    return name is not None and not isinstance(row.columns[name], list)


def _cells(rows: Sequence[Row], units: dict[str, str | None]) -> list[Cell]:
    best_first = tuple(units)
    cells = []
    for row in rows:
        if (column := _fields.find(row.columns, best_first)) is None:
            raise TieError(f"{row.where}: no arrival time, though other rows have one")
        value = row.columns[column]
        if "date" in row.columns and _TIME_OF_DAY.fullmatch(str(value)):
            value = f"{row.columns['date']} {value}"
        cells.append(Cell(row.where, column, value, units[column]))
    return cells


def _are_dates(numbers: Sequence[Cell], stated: TimeFormat) -> bool:
    """Whether these are dates without punctuation, such as 20260324101500."""
    if stated.unit or not numbers or numbers[0].unit:
        return False
    if not all(_DIGITS_AS_DATE.fullmatch(str(cell.value)) for cell in numbers):
        return False
    if (
        not stated.order
        and len(str(numbers[0].value)) == 8
        and numbers[0].value != numbers[-1].value
    ):
        raise numbers[0].error("is ambiguous: it may be a date or seconds", "ymd", "s")
    return True


def _usual_units(names: set[str], has_text: bool) -> tuple[str, ...]:
    """Mooncake's traces count milliseconds without saying so, and others borrow their columns."""
    squeezed = {name.replace("_", "") for name in names}
    if {"timestamp", "textinput"} <= squeezed:
        return ("ms",)
    if not {"timestamp", "inputlength"} <= squeezed:
        return ("s",)
    if "hashids" in squeezed:
        return ("ms", "s") if has_text else ("ms",)
    return ("s",) if has_text else ("ms", "s")


def _are_durations(first: Cell, times: Sequence[Decimal]) -> bool:
    """A column called only `time`, of small numbers in no order, tells how long requests took."""
    vague = first.name.startswith("time") and "stamp" not in first.name
    return vague and max(times) < 10**6 and any(a > b for a, b in pairwise(times))
