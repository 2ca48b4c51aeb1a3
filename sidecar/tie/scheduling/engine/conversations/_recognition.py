"""Tells which conversation a request continues, by its session or by its prompt's blocks."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tie.scheduling._request import Request


@dataclass(slots=True, eq=False)
class Conversation:
    #: Of its latest prompt. Each id stands for a block with all before it.
    blocks: Sequence[int] = ()
    #: Its context: that prompt, and the answer once it has ended.
    tokens: float = 0.0
    session: int = 0
    has_returned: bool = False
    #: Its unfinished turn, and how much of that prompt it has had read before.
    turn: Request | None = None
    known_tokens: int = 0
    idle_since: float = math.inf


class Index:
    def __init__(self) -> None:
        self._holders: Counter[int] = Counter()
        self._latest: dict[int, Conversation] = {}
        self._sessions: dict[int, Conversation] = {}

    @property
    def blocks(self) -> int:
        return len(self._holders)

    def find(self, blocks: Sequence[int], session: int) -> Conversation | None:
        """An idle conversation, most of whose own blocks the prompt repeats.

        Blocks that several hold are nobody's own. So a shared system prompt joins no two agents,
        and a fork is a conversation of its own.
        """
        if (named := self._sessions.get(session)) and not named.turn:
            return named
        known = bisect_left(blocks, True, key=lambda block: block not in self._holders)
        found = self._latest.get(blocks[known - 1]) if known else None
        if not found or found.turn or (session and found.session not in (0, session)):
            return None
        shared = bisect_left(found.blocks, True, key=lambda block: self._holders[block] == 1)
        return found if 2 * (known - shared) >= len(found.blocks) - shared else None

    def add(self, conversation: Conversation) -> None:
        self._holders.update(conversation.blocks)
        self._latest.update(dict.fromkeys(conversation.blocks, conversation))
        if conversation.session:
            self._sessions[conversation.session] = conversation

    def remove(self, conversation: Conversation) -> None:
        holders = self._holders
        for block in conversation.blocks:
            if holders[block] > 1:
                holders[block] -= 1
            else:
                holders.pop(block, None)
            if self._latest.get(block) is conversation:
                del self._latest[block]
        if self._sessions.get(conversation.session) is conversation:
            del self._sessions[conversation.session]
