"""The requests in a record, where it holds several."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from tie.files import _fields

Position = tuple[int, ...]
"""A record's number, then the index in each list of `requests` down to one of them."""

_WRAPPERS = ("data", "prompts", "rows", "records", "instances", "requests", "result", "logs")
_OF_A_REQUEST = (*_fields.PROMPT_FIELDS, *_fields.PROMPT_TOKEN_FIELDS)
_VLLM_LISTS = ("input_lens", "output_lens", "start_times", "errors")


def requests_in(record: object, number: int) -> Iterator[tuple[object, Position]]:
    """Only the requests of a conversation have a position."""
    if isinstance(record, dict) and isinstance(record.get("input_lens"), list):
        yield from ((item, ()) for item in _transposed(record))
    elif not isinstance(record, dict) or _fields.find(record, _OF_A_REQUEST):
        yield record, ()
    elif _is_conversation(record):
        yield from _nested(record, (number,), 0, {})
    else:
        # Exports often put the records under one key, as in {"data": [...]}.
        inner = next((record[k] for k in _WRAPPERS if isinstance(record.get(k), list)), [record])
        yield from ((_measured(item), ()) for item in inner)


def _transposed(record: Mapping[str, object]) -> Iterator[object]:
    """`vllm bench serve --save-detailed` writes a list for each column."""
    lists = {name: column for name in _VLLM_LISTS if isinstance(column := record.get(name), list)}
    if len(set(map(len, lists.values()))) > 1:
        sizes = ", ".join(f"{len(column):,} {name}" for name, column in lists.items())
        raise _fields.BadValue(f"the lists differ in length: {sizes}")
    return (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))


def _measured(record: object) -> object:
    """AIPerf's export gives each figure as a value and a unit."""
    match record:
        case {"metadata": {"request_start_ns": _} as about, "metrics": dict(metrics), **rest}:
            for name, metric in metrics.items():
                if isinstance(metric, dict):
                    rest[f"{name}_ms" if metric.get("unit") == "ms" else name] = metric.get("value")
            # Its `conversation_id` names the script, which many sessions may follow.
            return {**about, **rest, "conversation_id": about.get("x_correlation_id")}
    return record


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
