"""The part of a message that an encoder reads: its two ends."""

# Tokenizing costs by the character, so a long message is cut before it as well as after.
_CHARS_PER_TOKEN = 8


def excerpt(text: str, window: int) -> str:
    chars = window * _CHARS_PER_TOKEN
    if len(text) > chars:
        text = f"{text[: chars // 2]} {text[-(chars // 2) :]}"
    # JSON can carry half of a surrogate pair, which tokenizers refuse.
    return text.encode(errors="replace").decode()


def fit(token_ids: list[int], window: int) -> list[int]:
    if len(token_ids) <= window:
        return token_ids or [0]
    return token_ids[: window // 2] + token_ids[-(window // 2) :]
