"""The order in which waiting requests are admitted."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from sortedcontainers import SortedList

from tie.scheduling._settings import Settings
from tie.scheduling.cost._scores import Score, beta

_MIN_SCORE = 1e-12


class _Entry(NamedTuple):
    """Sorts in order of admission. Tickets are unique, so `score` is never compared."""

    priority: int
    rank: float
    arrival: float
    ticket: int
    score: Score


class WaitingQueue:
    """Strict priority classes. Within one: overdue requests by age, then the lowest aged score.

    Adding, rescoring and removing take O(log n). Ageing costs nothing, because
    score · γ^(wait/τ) orders as ln(score) + arrival · ln(1/γ)/τ, which never changes. A new β
    re-ranks the queue, but β only moves while fewer than concurrency · beta_max / beta_slope
    requests wait, so that cost does not grow with the backlog.
    """

    def __init__(self, settings: Settings, concurrency: float) -> None:
        #: How many requests the engine runs at once.
        self.concurrency = concurrency
        #: Scores are raised to this power before they age. Call `rescore_all` after changing it.
        self.power = 1.0
        self._settings = settings
        self._ageing_rate = -math.log(settings.ageing_factor) / settings.ageing_seconds
        self._ranked_with = settings.beta_min
        self._entries: dict[int, _Entry] = {}
        self._by_rank: SortedList[_Entry] = SortedList()
        self._by_age: SortedList[tuple[int, float, int]] = SortedList()

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, ticket: int) -> bool:
        return ticket in self._entries

    @property
    def beta(self) -> float:
        return beta(self._settings, len(self), self.concurrency)

    def add(self, ticket: int, score: Score, arrival: float, priority: int = 0) -> None:
        self._entries[ticket] = entry = self._rank(ticket, score, arrival, priority)
        self._by_rank.add(entry)
        if self._settings.max_wait_seconds:
            self._by_age.add((priority, arrival, ticket))

    def rescore(self, ticket: int, score: Score) -> None:
        old = self._entries[ticket]
        self._entries[ticket] = new = self._rank(ticket, score, old.arrival, old.priority)
        self._by_rank.remove(old)
        self._by_rank.add(new)

    def rescore_all(self, score_of: Callable[[int], Score]) -> None:
        # Taken in the old order, which is nearly the new one and so sorts in one pass.
        ranked = [
            self._rank(e.ticket, score_of(e.ticket), e.arrival, e.priority) for e in self._by_rank
        ]
        self._entries = {entry.ticket: entry for entry in ranked}
        self._by_rank = SortedList(ranked)

    def remove(self, ticket: int) -> None:
        entry = self._entries.pop(ticket)
        self._by_rank.remove(entry)
        if self._settings.max_wait_seconds:
            self._by_age.remove((entry.priority, entry.arrival, ticket))

    def head(self, count: int, now: float) -> list[int]:
        """The next `count` tickets. They stay in the queue until they are removed."""
        return list(islice(self.in_order(now), count))

    def in_order(self, now: float) -> Iterator[int]:
        self._follow_beta()
        if self._settings.max_wait_seconds:
            return self._overdue_first(now - self._settings.max_wait_seconds)
        return (entry.ticket for entry in self._by_rank)

    def _rank(self, ticket: int, score: Score, arrival: float, priority: int) -> _Entry:
        value = max(score.base + self._ranked_with * score.risk, _MIN_SCORE)
        rank = self.power * math.log(value) + arrival * self._ageing_rate
        return _Entry(priority, rank, arrival, ticket, score)

    def _follow_beta(self) -> None:
        if self._settings.policy == "tie" and self.beta != self._ranked_with:
            self._ranked_with = self.beta
            self.rescore_all(lambda ticket: self._entries[ticket].score)

    def _overdue_first(self, cutoff: float) -> Iterator[int]:
        priority = None
        for entry in self._by_rank:
            if entry.priority != priority:
                priority = entry.priority
                overdue = self._by_age.irange((priority, -math.inf, 0), (priority, cutoff, 2**64))
                yield from (ticket for _, _, ticket in overdue)
            if entry.arrival > cutoff:
                yield entry.ticket
