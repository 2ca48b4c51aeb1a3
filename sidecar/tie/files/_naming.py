"""Columns that the user names, with `--column ROLE=NAME`."""

from collections.abc import Iterable, Mapping

from tie.files import _fields
from tie.files._json_values import json_or_none

Named = Mapping[str, str]
"""A column's name by its role. An empty name says that the file has no such column."""

# The usual names of each role. A named column takes the place of them all, under the first.
ROLES = {
    "prompt": ("prompt", *_fields.PROMPT_FIELDS),
    "answer": _fields.ANSWER_FIELDS,
    "prompt_tokens": _fields.PROMPT_TOKEN_FIELDS,
    "output_tokens": ("output_tokens", *_fields.LENGTH_FIELDS, *_fields.LOGGED_LENGTH_FIELDS),
    "max_tokens": _fields.LIMIT_FIELDS,
    "hash_ids": _fields.BLOCK_FIELDS,
    "arrival": _fields.ARRIVAL_FIELDS,
    "conversation": _fields.CONVERSATION_FIELDS,
    "think_time": _fields.PAUSE_FIELDS,
    "latency": _fields.LATENCY_FIELDS,
    "status": _fields.STATUS_FIELDS,
    "error": _fields.ERROR_FIELDS,
}
_TIMES = ("arrival", "think_time", "latency")


def renamed(record: Mapping[str, object], named: Named) -> dict[str, object]:
    """The record with its envelopes opened, and the named columns under their usual names."""
    fields = _fields.flatten(record)
    chosen = {}
    for role, name in named.items():
        if not name:
            continue
        value = _at(record, _fields.field_name(name))
        if value is None:
            value = _at(fields, _fields.field_name(name))
        if role == "prompt" and isinstance(value, str) and value.startswith("[{"):
            value = json_or_none(value) or value
        chosen[usual_name(role, name)] = value
    taken = {_fields.field_name(name) for name in named.values()}
    replaced = {name for role in named for name in ROLES[role]}
    timed = {name for role in named if role in _TIMES for name in ROLES[role]}
    return chosen | {
        name: value
        for name, value in fields.items()
        if not (name in taken or name in replaced or _fields.split_unit(name)[0] in timed)
    }


def usual_name(role: str, name: str) -> str:
    """It keeps the unit that a column of times states."""
    unit = _fields.split_unit(_fields.field_name(name))[1] if role in _TIMES else None
    return f"{ROLES[role][0]}_{unit}" if unit else ROLES[role][0]


def names_any(headings: Iterable[str], named: Named) -> bool:
    wanted = {_fields.field_name(name) for name in named.values() if name}
    return not (wanted | {name.partition(".")[0] for name in wanted}).isdisjoint(headings)


def _at(value: object, path: str) -> object:
    """Dots lead into objects, and into cells that hold JSON. A name may have dots of its own."""
    if isinstance(value, str):
        value = json_or_none(value)
    for key, inner in value.items() if isinstance(value, Mapping) else ():
        name = _fields.field_name(key)
        if path == name:
            return inner
        if path.startswith(f"{name}.") and (found := _at(inner, path[len(name) + 1 :])) is not None:
            return found
    return None
