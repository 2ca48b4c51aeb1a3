"""A column of lengths of time, such as a latency."""

import re
from collections.abc import Mapping
from functools import lru_cache

from tie._errors import TieError
from tie.files import _fields
from tie.files._rows import Row

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": 86_400.0}
_WITH_UNIT = re.compile(r"(.*\d)\s*(s|ms|us|ns)")


def duration_column(fields: Mapping[str, object], names: tuple[str, ...]) -> str | None:
    """A unit may follow each of `names`."""
    return _column(tuple(fields), names)


def duration(row: Row, names: tuple[str, ...]) -> float | None:
    """In seconds, which is also the unit where neither the name nor the value has one."""
    name = duration_column(row.columns, names)
    if name is None or _fields.is_empty(row.columns[name]):
        return None
    value, unit = row.columns[name], _fields.split_unit(name)[1]
    if written := _WITH_UNIT.fullmatch(str(value)):
        value, unit = written.groups()
    # Mooncake's format counts milliseconds, and so does the `delay` that AIPerf adds to it.
    unit = unit or ("ms" if name == "delay" else "s")
    try:
        return max(0.0, _fields.number(name, value)) * _SECONDS[unit]
    except _fields.BadValue as error:
        raise TieError(f"{row.where}: {error}") from None


@lru_cache(maxsize=64)
def _column(present: tuple[str, ...], names: tuple[str, ...]) -> str | None:
    stems = {_fields.split_unit(name)[0]: name for name in present}
    return next((stems[name] for name in names if name in stems), None)
