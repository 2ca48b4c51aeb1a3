"""Lengths that a prompt asks for: "in one word", "en 50 palabras", "三百字以内"."""

import re
from collections.abc import Callable

from tie.prompts._length_words import ARTICLES, FILLERS, NUMBERS, PHRASES, PREPOSITIONS, UNITS

StatedLength = Callable[[str], float | None]

_ARTICLES = set(ARTICLES.split())
_PREPOSITIONS = tuple(f" {word} " for word in PREPOSITIONS.split())
_VALUES = dict.fromkeys(_ARTICLES, 1)
_VALUES |= {word: value for value, words in NUMBERS.items() for word in words.split()}
_HAN_DIGITS = dict(zip("一二两兩三四五六七八九", (1, 2, 2, 2, 3, 4, 5, 6, 7, 8, 9), strict=True))
_HAN_POWERS = {"十": 10, "百": 100, "千": 1000}
# Of the scripts that set words apart with spaces.
_LETTER = r"a-z\u00e0-\u024f\u0370-\u052f\u1e00-\u1eff"


def _any_of(words: str) -> str:
    return "|".join(word.replace("_", " ") for word in words.split())


def _by_initial(words: list[str]) -> str:
    """The same as trying each word in turn, and several times quicker."""
    ends: dict[str, list[str]] = {}
    for word in sorted(words, key=len, reverse=True):
        ends.setdefault(word[0], []).append(word[1:])
    return "|".join(f"{initial}(?:{'|'.join(rest)})" for initial, rest in ends.items())


_QUANTITY = re.compile(
    rf"(?<![{_LETTER}\d.])(\d{{1,2}}[,. ]\d{{3}}|\d{{1,5}}"
    rf"|[{''.join([*_HAN_DIGITS, *_HAN_POWERS])}]{{1,5}}|{_by_initial([*_VALUES])})"
    rf"[ -]?(?:(?:{_any_of(FILLERS)}) )?"
    rf"(?:{'|'.join(f'({_any_of(names)})' for names in UNITS.values())})(?![{_LETTER}])"
)
_PHRASES = {tokens: re.compile(pattern) for tokens, pattern in PHRASES.items()}


def stated_tokens(text: str) -> float | None:
    """Roughly how many tokens the text asks for, by its last such request.

    This is a hint to the heads, which learn how far to trust it: "the 3 lines below" matches too.
    """
    text = f" {text.lower()}"
    for match in reversed(list(_QUANTITY.finditer(text))):
        number, before = match[1], text[: match.start()]
        # With 第 it is an ordinal: "the third line".
        if before.endswith("第") or (number in _ARTICLES and not before.endswith(_PREPOSITIONS)):
            continue
        unit = next(size for size, name in zip(UNITS, match.groups()[1:], strict=True) if name)
        return max(1.0, _value(number) * unit)
    return next((tokens for tokens, phrase in _PHRASES.items() if phrase.search(text)), None)


def _value(number: str) -> int:
    if number in _VALUES:
        return _VALUES[number]
    if number[0].isdecimal():
        return int(re.sub(r"\D", "", number))
    total = digit = 0
    for character in number:
        if character in _HAN_POWERS:
            total, digit = total + (digit or 1) * _HAN_POWERS[character], 0
        else:
            digit = _HAN_DIGITS[character]
    return total + digit
