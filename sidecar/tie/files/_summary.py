"""What the user is told of how a file was read."""

from collections import Counter
from collections.abc import Container, Sequence

from tie._errors import TieError
from tie.files import _fields
from tie.files._naming import ROLES, Named, usual_name
from tie.files._rows import Row
from tie.files.times._arrivals import time_columns
from tie.files.times._durations import duration_column

_OF_TRACES = ("prompt_tokens", "hash_ids", "arrival", "conversation", "think_time", "latency")


def columns_used(
    rows: Sequence[Row], named: Named, marks: Container[str], *, as_trace: bool
) -> str:
    """In the form that `--column` takes. `marks` are the columns that left requests out."""
    shapes = {(tuple(row.columns), bool(row.turns), bool(row.position)): row for row in rows}
    used = []
    for role in ROLES:
        found = _found(role, list(shapes.values()))
        if name := named.get(role):
            usual = usual_name(role, name)
            is_there = usual in marks or any(usual in row.columns for row in shapes.values())
            if not is_there and role != "error":
                raise TieError(
                    f"--column {role}={name}: no such column, or an empty one "
                    f"({_fields.found(rows[0].columns)})"
                )
            found = [name if is_there else f"{name} (empty or missing)"]
        if found and (as_trace or role not in _OF_TRACES):
            used.append(f"{role}={'/'.join(dict.fromkeys(found))}")
    if as_trace and not time_columns(list(shapes.values())):
        used.append("no arrival times (--column arrival=NAME)")
    return f"Columns: {', '.join(used)}"


def left_out(failed: Counter[str], named: Named) -> str:
    """`failed` counts requests by the column that shows their failure."""
    own = {usual_name(role, name): name for role, name in named.items()}
    causes = ", ".join(f"{count:,} by {own.get(name) or name}" for name, count in failed.items())
    return f"Left out {failed.total():,} failed request{'s' * (failed.total() > 1)}: {causes}"


def _found(role: str, rows: Sequence[Row]) -> list[str]:
    if role == "arrival":
        return list(time_columns(rows))
    if role in ("prompt", "answer"):
        rows = [row for row in rows if row.turns and (role == "prompt" or row.length is None)]
    if role in ("think_time", "latency"):
        rows = [r for r in rows if r.position or _fields.find(r.columns, ROLES["conversation"])]
        return [name for row in rows if (name := duration_column(row.columns, ROLES[role]))]
    # Each role's first name is there for `--column`, and is not the first to be looked for.
    names = ROLES[role][role in ("prompt", "output_tokens") :]
    nested = ["requests"] if role == "conversation" and any(row.position for row in rows) else []
    return nested or [name for row in rows if (name := _fields.find(row.columns, names))]
