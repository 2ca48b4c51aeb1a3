# ruff: noqa: RUF001

import pytest

from tie.prompts import _stated_format1
from tie.prompts._stated import stated_tokens

WORD, LETTER, LINE, SENTENCE = 1.4, 0.7, 14, 26
SINCE_FORMAT_1 = [
    ("Answer in one word.", WORD),
    ("Describe it in a sentence", SENTENCE),
    ("Write a 1,500-word essay", 1500 * WORD),
    ("Take these 3 paragraphs and use 10 words", 10 * WORD),
    ("Is it so? Yes or no.", 2),
    ("Responde en 50 palabras", 50 * WORD),
    ("Ответь одним словом", WORD),
    ("What is a word for happy?", None),
    ("Install 3 wordpress plugins", None),
]


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        *SINCE_FORMAT_1,
        ("请用100字回答", 100 * LETTER),
        ("写一篇八百五十字的作文", 850 * LETTER),
        ("解释第三行", None),
        ("２００文字以内で説明して", 200 * LETTER),
        ("3文で要約してください", 3 * SENTENCE),
        ("세 줄로 요약해 줘", 3 * LINE),
        ("Schreibe 1.000 Wörter", 1000 * WORD),
        ("Rispondi in due frasi", 2 * SENTENCE),
        ("Antwoord in één zin", SENTENCE),
        ("Odpowiedz w trzech zdaniach", 3 * SENTENCE),
        ("İki cümleyle açıkla, en fazla 20 kelimeyle", 20 * WORD),
        ("Jawab dalam satu kalimat", SENTENCE),
        ("Viết khoảng 300 từ", 300 * WORD),
        ("ตอบใน 50 คำ", 50 * WORD),
        ("१०० शब्दों में लिखें", 100 * WORD),
        ("اكتب ٢٠٠ كلمة", 200 * WORD),
        ("أجب بكلمة واحدة", WORD),
        ("Απάντησε με δύο προτάσεις", 2 * SENTENCE),
    ],
)
def test_stated_lengths(text, tokens):
    assert stated_tokens(text) == pytest.approx(tokens)


@pytest.mark.parametrize(
    ("text", "tokens"), [*SINCE_FORMAT_1, ("请用100字回答", 200), ("Viết khoảng 300 từ", None)]
)
def test_format_1_reads_them_as_it_always_has(text, tokens):
    assert _stated_format1.stated_tokens(text) == pytest.approx(tokens)
