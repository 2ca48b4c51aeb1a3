"""Training rows that ask for a short answer, which ShareGPT has too few of to learn from.

Their lengths come from a rule and not from a model: about what was asked for, and no more than the
real answer to the same prompt.
"""

import random

from tie.files._rows import Row
from tie.prompts._conversation import Turn
from tie.prompts._stated import stated_tokens

# Each request, and the tokens that an obedient answer takes.
_FIXED = {
    "Answer in one word.": 2,
    "Reply with a single word.": 2,
    "One word only.": 2,
    "Answer yes or no.": 2,
    "Just say yes or no, nothing else.": 2,
    "Reply only with the number.": 3,
    "Answer in a few words.": 8,
    "Answer in one line.": 20,
    "Answer in one sentence.": 30,
    "Explain it in a single sentence.": 34,
    "Use two sentences at most.": 52,
    "Keep it to three sentences.": 76,
    "Be brief.": 90,
    "Keep your answer short.": 80,
    "Answer in one paragraph.": 125,
    "Responde con una sola palabra.": 4,
    "Responde en una frase.": 45,
    "Réponds en un mot.": 4,
    "Réponds en deux phrases.": 80,
    "Antworte mit einem Wort.": 4,
    "Antworte in einem Satz.": 50,
    "Ответь одним словом.": 6,
    "用一个词回答。": 5,
    "用一句话回答。": 35,
    "한 문장으로 답해 주세요.": 40,
    "一言で答えてください。": 5,
    "一文で答えてください。": 40,
    "Rispondi con una parola.": 4,
    "Responda em uma frase.": 40,
    "Tek cümleyle cevapla.": 40,
    "أجب بكلمة واحدة.": 4,
    "एक वाक्य में उत्तर दें।": 40,
}
_COUNTED = {
    "Answer in {} words.": 1.35,
    "Use at most {} words.": 1.15,
    "Keep it under {} words.": 1.1,
    "in {} words or less": 1.15,
    "Give a {}-word answer.": 1.35,
    "Responde en {} palabras.": 2.1,
    "Réponds en {} mots.": 2.1,
    "请用{}字回答。": 0.8,
    "{}文字以内で答えてください。": 0.7,
    "Ответь в {} словах.": 1.8,
    "Antworte in {} Wörtern.": 1.7,
}
_COUNTS = (3, 5, 10, 15, 20, 25, 30, 50, 75, 100)


def with_stated_length(row: Row, rng: random.Random) -> Row:
    if rng.random() < 0.65:
        request, tokens = rng.choice(list(_FIXED.items()))
    else:
        pattern, tokens_per_word = rng.choice(list(_COUNTED.items()))
        words = rng.choice(_COUNTS)
        request, tokens = pattern.format(words), round(words * tokens_per_word)
    # A model ignores such a request now and then, and the tail has to know it.
    obeyed = round(tokens * rng.lognormvariate(0, 0.3)) + 1
    assert row.length is not None
    length = row.length if rng.random() < 0.04 else min(obeyed, row.length)

    placings: list[tuple[Turn, ...]] = [
        (Turn("user", f"{row.prompt} {request}"),),
        (Turn("user", f"{row.prompt}\n\n{request}"),),
        (Turn("user", f"{request} {row.prompt}"),),
    ]
    # A system prompt is read only where it states a length.
    if stated_tokens(request) is not None:
        placings.append((Turn("system", f"You are a helpful assistant. {request}"), *row.turns))
    return Row(rng.choice(placings), length=length)
