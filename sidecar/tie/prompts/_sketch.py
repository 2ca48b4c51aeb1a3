"""A request as a few thousand numbers, from which the kinds of request can be told apart.

Character n-grams and marks are hashed into buckets that many of them share, in no order. Learned
states depend on these values: a change is a new format.
"""

import hashlib
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tie.prompts._conversation import Conversation

#: What the engine knows of a request beside its text, such as "adapter=sql" or "structured".
Traits = tuple[str, ...]

GRAMS = 4096
MARKS = 256
SAME = 512

_EDGE_CHARS = 300
_EARLIER_CHARS = 200
_TEMPLATE_CHARS = 32
_BUCKETS_PER_MARK = 8
_MIX = np.uint32(0x9E3779B1)
# So that a date or a counter does not make every system prompt a new one.
_NO_DIGITS = str.maketrans("", "", "0123456789")
_TOOLS = re.compile(r'<tools>|\[AVAILABLE_TOOLS\]|<\|tool>|namespace functions|"parameters": ?\{')
_EFFORT = re.compile(r"Reasoning: \w+|/no_?think|/think|thinking o(?:n|ff)|<\|think\|>")

Vectors = NDArray[np.float32]


def grams(conversations: Sequence[Conversation]) -> Vectors:
    """Unit vectors of the 1- to 4-grams at a message's two ends and at the end of the last one."""
    vectors = np.zeros((len(conversations), GRAMS), np.float32)
    if not conversations:
        return vectors
    parts = [part for conversation in conversations for part in _parts(conversation)]
    sizes = np.array([len(part) for part in parts])
    codes = np.frombuffer("".join(parts).encode("utf-32-le", "replace"), np.uint32)
    part = np.repeat(np.arange(len(parts), dtype=np.uint32), sizes)
    offsets = (part // 2).astype(np.intp) * GRAMS
    hashes = part % 2 + 1
    for start in range(4):
        count = max(0, len(codes) - start)
        hashes = (hashes[:count] ^ (hashes[:count] >> 15) ^ codes[start:] << 2) * _MIX
        within = part[start:] == part[:count]
        kept = hashes[within]
        signs = (kept >> 19 & 1).astype(np.float32) * 2 - 1
        np.add.at(vectors.reshape(-1), offsets[:count][within] + (kept >> 20), signs)
    return _unit(np.copysign(np.sqrt(np.abs(vectors)), vectors))


def marks(conversations: Sequence[Conversation], traits: Sequence[Traits]) -> Vectors:
    """What many requests have in common: the system prompt, tools, thinking, the adapter."""
    return _hashed(
        [[*_marks(c), *known] for c, known in zip(conversations, traits, strict=True)], MARKS
    )


def sameness(conversations: Sequence[Conversation]) -> Vectors:
    """Alike for repeats of one prompt, and partly so for prompts from one template."""
    return _hashed([_identities(conversation) for conversation in conversations], SAME)


def _parts(conversation: Conversation) -> tuple[str, str]:
    message = conversation.message
    if len(message) > 2 * _EDGE_CHARS:
        message = message[:_EDGE_CHARS] + message[-_EDGE_CHARS:]
    earlier = conversation.history[-1].text[-_EARLIER_CHARS:] if conversation.history else ""
    return f"\2{message}\3", earlier


def _marks(conversation: Conversation) -> list[str]:
    system, ending = conversation.system, conversation.message[-_TEMPLATE_CHARS:]
    return [
        *_system_marks(system),
        *_EFFORT.findall(ending),
        f"lead-in={conversation.lead_in[-_TEMPLATE_CHARS:]}",
        f"after-tool={conversation.after_tool}",
    ]


def _system_marks(system: str) -> list[str]:
    """Its two ends apart, since a template or a window may change one of them."""
    if not system:
        return ["no-system"]
    ends = (system[:_EDGE_CHARS], system[-_EDGE_CHARS:])
    return [
        *(f"system={end.translate(_NO_DIGITS)}" for end in ends),
        *(effort for end in ends for effort in _EFFORT.findall(end)),
        f"tools={bool(_TOOLS.search(system))}",
    ]


def _identities(conversation: Conversation) -> list[str]:
    message = conversation.message
    return [
        f"prompt={len(conversation.history)} {message}",
        f"start={message[:_TEMPLATE_CHARS].translate(_NO_DIGITS)}",
        f"end={message[-_TEMPLATE_CHARS:].translate(_NO_DIGITS)}",
    ]


def _hashed(rows: list[list[str]], width: int) -> Vectors:
    """Each name adds a vector of length 1."""
    digests = b"".join(
        hashlib.blake2s(name.encode(errors="replace"), digest_size=2 * _BUCKETS_PER_MARK).digest()
        for names in rows
        for name in names
    )
    codes = np.frombuffer(digests, "<u2")
    owners = np.repeat(np.arange(len(rows)), [len(names) * _BUCKETS_PER_MARK for names in rows])
    signs = ((codes >> 15).astype(np.float32) * 2 - 1) / _BUCKETS_PER_MARK**0.5
    vectors = np.zeros((len(rows), width), np.float32)
    np.add.at(vectors.reshape(-1), owners * width + codes % width, signs)
    return vectors


def _unit(vectors: Vectors) -> Vectors:
    vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors)).clip(min=1e-6)[:, None]
    return vectors
