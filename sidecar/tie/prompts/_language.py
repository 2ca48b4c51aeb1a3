"""Whether a request is in English. In doubt it is not, which is the cheaper mistake."""

import re

from tie.prompts._conversation import Conversation

# Common in English, and not in other languages that use its alphabet.
_COMMON = frozenset(
    """the and that this these those with from what which who why how when where you your it its are
    can could would should does have has about into please write give make tell explain create list
    not but they there than then some any more my our us hello thanks yes
    add build continue convert describe example generate help like need using""".split()  # noqa: SIM905
)
_WORD = re.compile(r"[^\W\d_]+")
_EDGE_CHARS = 300
#: English has one of the common words in this many, or more often.
_WORDS_PER_COMMON = 25
_MAX_FOREIGN_SHARE = 0.02
_FEW_WORDS = 4


def is_english(conversation: Conversation) -> bool:
    message = conversation.message
    words = _WORD.findall(f"{message[:_EDGE_CHARS]} {message[_EDGE_CHARS:][-_EDGE_CHARS:]}".lower())
    if len(words) < _FEW_WORDS and conversation.history:
        words += _WORD.findall(conversation.history[-1].text[:_EDGE_CHARS].lower())
    foreign = sum(len(word) for word in words if not word.isascii())
    common = sum(word in _COMMON for word in words)
    return common * _WORDS_PER_COMMON >= max(1, len(words)) and foreign <= _MAX_FOREIGN_SHARE * sum(
        map(len, words)
    )
