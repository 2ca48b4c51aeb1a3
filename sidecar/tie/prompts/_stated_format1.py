"""Stated lengths as predictors of format 1 learned to read them. This rule must not change."""

# ruff: noqa: RUF001

import re

_NUMBERS = {
    1: "one single a an un una une um uma ein einem einen одним одном 一 한",
    2: "two couple dos deux duas dois zwei due двух 两 二 두",
    3: "three few tres trois três drei tre трех 三 세",
    4: "four cuatro quatre vier 四",
    5: "five cinco cinq fünf cinque 五",
    6: "six",
    7: "seven",
    8: "eight",
    10: "ten diez dix zehn 十",
    20: "twenty",
    50: "fifty",
    100: "hundred 百",
}
# Typical tokens in each unit.
_UNITS = {
    0.25: "characters? chars caracteres caractères zeichen символов",
    1.0: "tokens",
    1.4: "words? palabras? palavras? mots? wort wörtern? parol[ae] слов(?:ом|ах|а)?",
    2.0: "个?字 个词 文字 単語 단어",
    14.0: "lines? líneas? lignes? zeilen?",
    26.0: "sentences? frases? oraci[oó]n(?:es)? phrases? satz sätzen? предложени\\w{1,2} 句 문장",
    90.0: "paragraphs? párrafos? parágrafos? paragraphes? absatz absätzen? абзац\\w{0,2} 段",
    500.0: "pages? páginas? seiten?",
}
_VALUES = {word: value for value, words in _NUMBERS.items() for word in words.split()}
_ARTICLES = {"a", "an", "un", "una", "une", "um", "uma", "ein", "einem", "einen"}
_QUANTITY = re.compile(
    rf"(?<![a-zа-я0-9.])(\d{{1,2}},\d{{3}}|\d{{1,5}}|{'|'.join(_VALUES)})"
    r"[ -]?(?:(?:short|single|sola|seule?|of) )?"
    rf"(?:{'|'.join('(' + '|'.join(names.split()) + ')' for names in _UNITS.values())})"
    r"(?![a-zа-я])"
)
_PREPOSITIONS = (" in ", " with ", " en ", " em ", " mit ", " con ", " com ")
_BARE_ANSWER = re.compile(
    r"\b(?:yes\W{1,3}or\W{1,3}no|yes/no|true\W{1,3}or\W{1,3}false|sí o no|oui ou non|ja oder nein"
    r"|(?:only|just) (?:with )?(?:the|a) (?:number|letter|label))\b"
)
_BARE_ANSWER_TOKENS = 2.0


def stated_tokens(text: str) -> float | None:
    text = f" {text.lower()}"
    for match in reversed(list(_QUANTITY.finditer(text))):
        number = match[1]
        # "In a word" states a length. "What is a word" does not.
        if number in _ARTICLES and not text.endswith(_PREPOSITIONS, 0, match.start()):
            continue
        count = _VALUES.get(number) or int(number.replace(",", ""))
        unit = next(size for size, name in zip(_UNITS, match.groups()[1:], strict=True) if name)
        return max(1.0, count * unit)
    return _BARE_ANSWER_TOKENS if _BARE_ANSWER.search(text) else None
