"""Turns a request's token ids back into the text that the predictor reads."""

import logging
import re
import zlib
from typing import Any

from tie_proto._tags import tag
from tie_proto._transport import MAX_PROMPT_CHARACTERS

#: Counted from the end, where the user's last message is. This bounds the cost of a long prompt.
WINDOW_TOKENS = 4096
_OPENING_TOKENS = 128
_BYTE_PIECES = re.compile(r"(?:<0x[0-9A-F]{2}>)+")

_log = logging.getLogger("vllm.tie")


def runs_to_limit(request: Any) -> bool:
    """Pooling requests do too: vLLM gives them a limit of one token."""
    return bool(request.max_tokens <= 1 or request.sampling_params.ignore_eos)


def traits(request: Any) -> list[str]:
    """What may decide the answer's length and is not in the text that the sidecar is sent."""
    found = []
    if request.lora_request is not None:
        found.append(f"adapter={request.lora_request.lora_name!a}")
    if request.use_structured_output:
        found.append("structured")
    if len(ids := request.prompt_token_ids or ()) > WINDOW_TOKENS:
        # It stands for the system prompt, which the window has cut off.
        found.append(f"opening={zlib.crc32(str(ids[:_OPENING_TOKENS]).encode()):x}")
    return found


def session(request: Any) -> int:
    """Under another salt or adapter it has another cache, and so is another conversation."""
    if not request.session_id:
        return 0
    adapter = request.lora_request and request.lora_request.lora_name
    return tag(ascii((request.session_id, request.cache_salt, adapter)))


class PromptReader:
    def __init__(self, tokenizer: Any) -> None:
        self._tokenizer = tokenizer
        self._warned = False

    def __call__(self, request: Any) -> str:
        """Empty where there is no text, or where `max_tokens` already tells the length."""
        if self._tokenizer is None or not request.prompt_token_ids:
            return ""
        if runs_to_limit(request):
            return ""
        try:
            text: str = self._tokenizer.decode(_text_tokens(request), skip_special_tokens=False)
        except Exception as error:
            if not self._warned:
                self._warned = True
                # The message may quote the prompt, so only the type is logged.
                _log.warning("TIE cannot decode a prompt (%s).", type(error).__name__)
            return ""
        if getattr(self._tokenizer, "is_spm", False):
            text = _from_pieces(text)
        return text[-MAX_PROMPT_CHARACTERS:]


def _from_pieces(pieces: str) -> str:
    """Asked to keep special tokens, Mistral's SentencePiece tokenizers decode nothing."""
    return _BYTE_PIECES.sub(
        lambda run: bytes.fromhex(re.sub("<0x|>", "", run[0])).decode(errors="replace"),
        pieces.replace("\u2581", " "),
    )


def _text_tokens(request: Any) -> list[int]:
    """The window without the placeholders of images and sound, which can run to thousands."""
    ids = request.prompt_token_ids
    media = sorted((f.mm_position.offset, f.mm_position.length) for f in request.mm_features)
    window: list[int] = []
    end = len(ids)
    for offset, length in reversed([(0, 0), *media]):
        start = max(offset + length, end - (WINDOW_TOKENS - len(window)))
        window[:0] = ids[start:end]
        end = offset
    return window
