"""Numbers that tell the heads what the encoder cannot see.

The encoder reads a short excerpt of one message, often without case or line breaks.
Saved heads depend on these values and their order: a change is a new format.
"""

import math
import re
from dataclasses import replace
from statistics import fmean

from tie.prompts._conversation import Conversation, Turn
from tie.prompts._stated import StatedLength, stated_tokens

_EDGE_CHARS = 600
_SCRIPTS = (
    re.compile(r"[\u00c0-\u024f]"),  # accented Latin
    re.compile(r"[\u0370-\u1fff]"),  # Greek, Cyrillic, Arabic, Hebrew, Indic, Thai
    re.compile(r"[\u3040-\u9fff]"),  # Chinese, Japanese
    re.compile(r"[\uac00-\ud7af]"),  # Korean
)
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+|[\n\u3002]")
_CODE = re.compile(r"[{}();=<>_\[\]]")


def cues(conversation: Conversation, stated: StatedLength = stated_tokens) -> list[float]:
    """Values of about unit size."""
    return [
        *_shape(conversation.message),
        *_stated_length(stated(_edges(conversation.message))),
        *_history(conversation.history),
    ]


def with_system_rule(
    conversation: Conversation, stated: StatedLength = stated_tokens
) -> Conversation:
    """Move the system prompt's sentence about length, if it has one, to the end of the message.

    Not where the message states a length itself, or earlier answers show how the rule is followed.
    """
    if conversation.history or not conversation.system:
        return conversation
    sentences = _SENTENCE_END.split(_edges(conversation.system))
    rules = [sentence for sentence in sentences if stated(sentence) is not None]
    if not rules or stated(_edges(conversation.message)):
        return conversation
    return replace(conversation, message=f"{conversation.message}\n\n{rules[-1]}")


def _shape(message: str) -> list[float]:
    sample = _edges(message)
    return [
        _size(message),
        math.log1p(message.count("\n")) / 2,
        math.log1p(message.count("?")),
        float(message.endswith(("?", "\uff1f"))),
        float(message[:1].islower()),
        float("```" in message),
        *(2 * math.sqrt(len(kind.findall(sample)) / (len(sample) + 1)) for kind in _SCRIPTS),
        4 * math.sqrt(len(_CODE.findall(sample)) / (len(sample) + 1)),
    ]


def _stated_length(tokens: float | None) -> list[float]:
    if tokens is None:
        return [0.0, 0.0, 0.0]
    excess = math.log(tokens) - 5
    return [1.0, min(excess, 0.0), max(excess, 0.0)]


def _history(history: tuple[Turn, ...]) -> list[float]:
    answers = [text for role, text in history if role == "assistant"][-8:]
    questions = [text for role, text in history if role == "user"]
    if not answers:
        return [0.0] * 10
    sizes = [_size(answer) for answer in answers]
    return [
        1.0,
        math.log(len(answers)) / 2,
        *(2 * (size - 1) for size in (sizes[-1], fmean(sizes[-3:]), fmean(sizes))),
        2 * (max(sizes) - 1),
        2 * (min(sizes) - 1),
        _size(questions[-1]) if questions else 0.0,
        float("```" in answers[-1]),
        float(answers[-1][-1].isalnum()),  # cut off in mid-sentence, so "continue" will be long
    ]


def _size(text: str) -> float:
    """In bytes, which follow token counts across scripts better than characters do."""
    return (math.log1p(len(text.encode(errors="replace"))) - 5) / 2


def _edges(text: str) -> str:
    """Instructions stand at the start or the end; the middle is material to work on."""
    if len(text) <= 2 * _EDGE_CHARS:
        return text
    return f"{text[:_EDGE_CHARS]}\n{text[-_EDGE_CHARS:]}"


CUE_COUNT = len(cues(Conversation("")))
