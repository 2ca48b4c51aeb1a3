"""Conversations as users hold them: each turn comes after the previous answer and its pause."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from tie.files._conversations import Link
from tie.simulator._job import Job
from tie.simulator._workload import Workload

#: A rough time for one answer. It only serves to share the conversations evenly between users.
_TURN_SECONDS = 5.0


class Loop(NamedTuple):
    links: Sequence[Link]
    #: How many are open at a time. With None, all are.
    at_once: int | None = None
    #: Each row's recorded time, if conversations are to start at theirs.
    times: Sequence[float] | None = None

    @property
    def conversations(self) -> int:
        return len({link.conversation for link in self.links})

    def jobs(self, workload: Workload) -> list[Job]:
        made = jobs(workload, self.links, self.at_once or len(self.links))
        if self.times:
            for job in made:
                job.arrived = self.times[job.row]
        return made

    def __str__(self) -> str:
        when = "all at once"
        if self.times:
            when = "each from its own time"
        elif self.at_once and self.at_once < self.conversations:
            when = f"{self.at_once:,} at a time"
        return f"{self.conversations:,} conversations, {when}"


def jobs(workload: Workload, links: Sequence[Link], at_once: int) -> list[Job]:
    """One for each row. Each of `at_once` users starts a conversation when their last has ended."""
    made = workload.jobs(range(len(links)), [0.0] * len(links))
    followers: dict[int, list[int]] = {}
    openings: dict[int, list[int]] = {}
    for row, link in enumerate(links):
        if link.before is None:
            openings.setdefault(link.conversation, []).append(row)
        else:
            made[row].follows, made[row].pause = made[link.before], link.pause
            followers.setdefault(link.before, []).append(row)

    # When each user should be free, and the row of their last turn.
    users = [(0.0, -1)] * min(at_once, len(openings))
    for rows in openings.values():
        free, last = heapq.heappop(users)
        for row in rows:
            made[row].follows = made[last] if last >= 0 else None
        ends = [(free + _TURN_SECONDS, row) for row in rows]
        for end, row in ends:  # It grows as it is read, until it holds every turn.
            ends.extend((end + links[n].pause + _TURN_SECONDS, n) for n in followers.get(row, ()))
        heapq.heappush(users, max(ends))
    return made
