"""The KV cache that a set of conversations takes, with what they share counted once."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence

from tie.scheduling.cost._kv_layout import KvLayout
from tie.scheduling.engine.conversations._recognition import Conversation

_LONG = 2.0**24


class Footprint:
    def __init__(self, block_tokens: int, layout: KvLayout) -> None:
        self._layout = layout
        #: Only the layers that keep every token can share it.
        self._block_size = block_tokens * (layout.held(2 * _LONG) - layout.held(_LONG)) / _LONG
        self._holders: Counter[int] = Counter()
        #: In the order in which they joined, with the blocks and other tokens that were counted.
        self._members: dict[Conversation, tuple[Sequence[int], float]] = {}
        self._loose = 0.0

    def __contains__(self, conversation: Conversation) -> bool:
        return conversation in self._members

    def __iter__(self) -> Iterator[Conversation]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def tokens(self) -> float:
        return len(self._holders) * self._block_size + self._loose

    def tokens_with(self, conversation: Conversation) -> float:
        blocks = conversation.blocks
        present = bisect_left(blocks, True, key=lambda block: block not in self._holders)
        return self.tokens + self._layout.held(conversation.tokens) - present * self._block_size

    def add(self, conversation: Conversation) -> None:
        """A member is counted anew, and keeps its place."""
        blocks, before = conversation.blocks, self._members.get(conversation, ((), 0.0))
        loose = self._layout.held(conversation.tokens) - len(blocks) * self._block_size
        self._members[conversation] = blocks, loose
        self._loose += loose - before[1]
        if blocks is not before[0]:
            self._holders.update(blocks)
            self._release(before[0])

    def discard(self, conversation: Conversation) -> None:
        blocks, loose = self._members.pop(conversation, ((), 0.0))
        self._loose = self._loose - loose if self._members else 0.0
        self._release(blocks)

    def _release(self, blocks: Sequence[int]) -> None:
        holders = self._holders
        for block in blocks:
            if holders[block] > 1:
                holders[block] -= 1
            else:
                holders.pop(block, None)
