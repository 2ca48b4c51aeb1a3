import pytest

from tie.prompts._conversation import Conversation, Turn
from tie.prompts._language import is_english


@pytest.mark.parametrize(
    ("message", "english"),
    [
        ("How do vaccines work?", True),
        ("Write a short review of the café on the corner, " + "and make it friendly. " * 20, True),
        ("Hoe werkt een vaccin, en is het veilig of niet?", False),
        ("Bagaimana cara kerja vaksin?", False),
        ("Che cosa sono i vaccini?", False),
        ("请解释这段代码的作用 for item in the_list: print(item and this)", False),
        ("", False),
    ],
)
def test_english_is_told_from_the_rest(message, english):
    assert is_english(Conversation(message)) is english


def test_a_word_or_two_is_in_the_language_of_the_answer_before():
    def after(answer):
        return is_english(Conversation("ok", history=(Turn("assistant", answer),)))

    assert (after("That is how the vaccine works."), after("So wirkt der Impfstoff.")) == (
        True,
        False,
    )
