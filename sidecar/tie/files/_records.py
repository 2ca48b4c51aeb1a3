"""The requests in a record, where it holds several."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from tie.files import _fields

Position = tuple[int, ...]
"""A record's number, then the index in each list of `requests` down to one of them."""

_WRAPPERS = ("data", "prompts", "rows", "records", "instances", "requests")


def requests_in(record: object, number: int) -> Iterator[tuple[object, Position]]:
    """Only the requests of a conversation have a position."""
    if not isinstance(record, dict) or _fields.find(record, _fields.PROMPT_FIELDS):
        yield record, ()
    elif _is_conversation(record):
        yield from _nested(record, (number,), 0, {})
    else:
        # Exports often put the records under one key, as in {"data": [...]}.
        inner = next((record[k] for k in _WRAPPERS if isinstance(record.get(k), list)), [record])
        yield from ((item, ()) for item in inner)


def _is_conversation(record: Mapping[str, object]) -> bool:
    match record.get("requests"):
        case [dict(first), *_]:
            named = _fields.find(record, ("id", *_fields.CONVERSATION_FIELDS))
            return bool(named or _fields.find(first, ("t", "think_time")))
    return False


def _nested(
    record: Mapping[str, object], position: Position, start: float, ids: dict[object, object]
) -> Iterator[tuple[object, Position]]:
    """A sub-agent's `t` counts from its own start."""
    entries = record["requests"]
    for index, entry in enumerate(entries if isinstance(entries, list) else ()):
        if not isinstance(entry, dict):
            raise _fields.BadValue(f"each of 'requests' must be an object, not {str(entry)[:40]}")
        if start and entry.get("t") is not None:
            entry["t"] = start + _fields.number("t", entry["t"])
        if "requests" in entry:
            begins = _fields.number("t", entry.get("t") or start)
            yield from _nested(entry, (*position, index), begins, ids)
            continue
        # Each turn repeats the ids of the one before. One copy of each takes a fifth of the memory.
        if isinstance(blocks := entry.get("hash_ids"), list):
            with suppress(TypeError):
                entry["hash_ids"] = list(map(ids.setdefault, blocks, blocks))
        yield entry, (*position, index)
