"""Find system prompts that a template has folded into the user's message.

Gemma's template and the older ones of Mistral join the two with a blank line and no marker. One
prompt does not show where the system's part ends, but traffic does: it is the opening that
different messages share.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tie.prompts._conversation import Conversation

_BREAK = "\n\n"
# A shorter shared opening does little harm, and is often the task itself: "Summarise this:".
_MIN_CHARS = 200
_MAX_PARAGRAPHS = 128
_MAX_OPENINGS = 16_384
_VARIES = b""


class Preambles:
    """Holds digests only, never text."""

    def __init__(self) -> None:
        self._what_follows: OrderedDict[bytes, bytes] = OrderedDict()

    def separate(self, conversations: Sequence[Conversation]) -> list[Conversation]:
        breaks = [list(_breaks(c.message)) if c.may_hide_system else [] for c in conversations]
        for found in breaks:
            for _, opening, continued in found:
                self._remember(opening, continued)
        return [self._split(*pair) for pair in zip(conversations, breaks, strict=True)]

    def _remember(self, opening: bytes, continued: bytes) -> None:
        known = self._what_follows.pop(opening, continued)
        self._what_follows[opening] = continued if known == continued else _VARIES
        if len(self._what_follows) > _MAX_OPENINGS:
            self._what_follows.popitem(last=False)

    def _split(
        self, conversation: Conversation, breaks: list[tuple[int, bytes, bytes]]
    ) -> Conversation:
        for at, opening, _ in reversed(breaks):
            if self._what_follows.get(opening) == _VARIES:
                text = conversation.message
                return replace(conversation, system=text[:at].strip(), message=text[at:].strip())
        return conversation


def _breaks(message: str) -> Iterator[tuple[int, bytes, bytes]]:
    """Each blank line's place, with digests of the text up to it and up to the next one."""
    digest = hashlib.blake2b(digest_size=12)
    at = 0
    for paragraph in message.split(_BREAK, _MAX_PARAGRAPHS):
        opening = digest.digest()
        digest.update((paragraph + _BREAK).encode(errors="replace"))
        if at >= _MIN_CHARS:
            yield at, opening, digest.digest()
        at += len(paragraph) + len(_BREAK)
