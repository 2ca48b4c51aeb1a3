"""Which of a log's requests wait for the answer to another."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from tie.files import _fields
from tie.files._rows import Row
from tie.files._trace import recorded_arrivals
from tie.files.times._durations import duration


class Link(NamedTuple):
    before: int | None
    """The row whose answer it waits for."""
    pause: float
    """Seconds after that answer."""
    conversation: int
    """The number of its top-level conversation, from 0 in order of appearance."""


def links(rows: Sequence[Row], time_format: str | None = None) -> list[Link] | None:
    """One for each row, or None if the log has no conversations.

    A flat log's turns follow its times, so `before` may be a later row. A sub-agent's first request
    waits for the one that started it, and its parent does not wait for the sub-agent.
    """
    threads = [_thread(row) for row in rows]
    if not any(threads):
        return None
    times = recorded_arrivals(rows, time_format)
    order = list(range(len(rows)))
    if times and not any(row.position for row in rows):
        order.sort(key=times.__getitem__)
    latencies = [duration(row, _fields.LATENCY_FIELDS) for row in rows]
    known = [seconds for seconds in latencies if seconds is not None]
    usual = median(known) if known else None

    def pause(before: int, index: int) -> float:
        # The think time of a sub-agent's first request is not measured from its parent's answer.
        stated = duration(rows[index], _fields.PAUSE_FIELDS)
        if stated is not None and threads[before] == threads[index]:
            return stated
        latency = usual if latencies[before] is None else latencies[before]
        if times is None or latency is None:
            return 0.0
        return max(0.0, times[index] - times[before] - latency)

    numbers: dict[object, int] = {}
    latest: dict[tuple[object, ...], int] = {}
    found = [
        Link(None, 0.0, numbers.setdefault(thread[:1] or index, len(numbers)))
        for index, thread in enumerate(threads)
    ]
    for index in order:
        thread = threads[index]
        lineage = (thread[:depth] for depth in range(len(thread), 0, -1))
        if (before := next((latest[t] for t in lineage if t in latest), None)) is not None:
            found[index] = Link(before, pause(before, index), found[index].conversation)
        latest[thread] = index
    return found


def _thread(row: Row) -> tuple[object, ...]:
    """The top-level conversation, then each sub-agent. Empty for a request on its own."""
    if row.position:
        return row.position[:-1]
    name = _fields.find(row.columns, _fields.CONVERSATION_FIELDS)
    return (str(row.columns[name]),) if name and row.columns[name] != "" else ()
