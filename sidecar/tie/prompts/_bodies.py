"""What an API request's body asks of the engine. Nothing here rejects one: that is vLLM's job."""

import json
from hashlib import blake2b
from typing import NamedTuple

from tie.prompts._conversation import WINDOW_CHARS
from tie.prompts._forms import (
    BYTES_PER_TOKEN,
    FORMS,
    MAX_NUMBER,
    MEDIA_TOKENS,
    BodyPrompt,
    Json,
    count,
)

BLOCK_TOKENS = 64
#: Only this much of a prompt's start is compared with others': 131,072 tokens.
_MAX_BLOCKS = 2048
#: Speech models make some 50 tokens of a second, which is 16 kB as MP3.
_AUDIO_BYTES_PER_TOKEN = 320
#: vLLM will most likely refuse a request for more, which must not pass for hours of work meanwhile.
_MAX_PROMPT_TOKENS, _MAX_FIXED_LENGTH, _MAX_SAMPLES = 2**18, 2**15, 1024
_MAX_NAME_CHARACTERS = 256
#: Parsed, `[{},{},...` takes some seventy times its bytes. So a body with more of these is not.
_MAX_COMMAS_AND_BRACKETS = 2**20
_UPLOADS = ("/v1/audio/transcriptions", "/v1/audio/translations")
#: Every route of vLLM that makes the engine work.
ROUTES = (*FORMS, *_UPLOADS)


class ParsedRequest(NamedTuple):
    #: The end of the prompt, for the predictor. Empty if there is nothing to predict.
    text: str
    tokens: int
    #: Each id stands for a block of the prompt with all before it.
    blocks: list[int]
    max_tokens: int | None
    runs_to_limit: bool
    samples: int
    priority: int
    model: str
    structured: bool
    #: In the Responses API: the id that the client has chosen, and the response that it continues.
    request_id: str = ""
    previous_response_id: str = ""


#: It waits its turn as the longest prompt would.
_LARGEST = ParsedRequest("", _MAX_PROMPT_TOKENS, [], None, False, 1, 0, "", False)


def read(route: str, body: bytes) -> ParsedRequest | None:
    """`route` is one of ROUTES. None if vLLM is sure to refuse the body."""
    if route in _UPLOADS:
        return _upload(body)
    if sum(map(body.count, b",[{")) > _MAX_COMMAS_AND_BRACKETS:
        return _LARGEST
    if (fields := json_object(body)) is None:
        return None
    try:
        prompt = FORMS[route](fields)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        # vLLM may know a form that this does not, so it must not get round the queue.
        prompt = BodyPrompt("", len(body) // BYTES_PER_TOKEN)
    return _ask(prompt, fields)


def json_object(body: bytes) -> Json | None:
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) else None


def name(value: object) -> str:
    """A model's name or an id, bounded, and fit to be encoded."""
    text = value[:_MAX_NAME_CHARACTERS] if isinstance(value, str) else ""
    return text.encode(errors="replace").decode()


def bounded_priority(value: object) -> int:
    return max(-MAX_NUMBER, min(value, MAX_NUMBER)) if type(value) is int else 0


def _upload(body: bytes) -> ParsedRequest:
    """A form with a sound file, whose duration shows only once it is decoded."""
    return _ask(BodyPrompt("", MEDIA_TOKENS + len(body) // _AUDIO_BYTES_PER_TOKEN), {})


def _ask(prompt: BodyPrompt, body: Json) -> ParsedRequest:
    limits = (body.get(key) for key in ("max_completion_tokens", "max_output_tokens", "max_tokens"))
    limit = prompt.limit or next(filter(None, map(count, limits)), None)
    runs_to_limit = limit == 1 or (limit is not None and body.get("ignore_eos") is True)
    data = prompt.text.encode(errors="replace")
    model, salt = name(body.get("model")), name(body.get("cache_salt"))
    return ParsedRequest(
        text="" if runs_to_limit else prompt.text[-WINDOW_CHARS:].encode(errors="replace").decode(),
        tokens=min(1 + len(data) // BYTES_PER_TOKEN + prompt.hidden_tokens, _MAX_PROMPT_TOKENS),
        blocks=_blocks(data or prompt.packed_ids, f"{model!a} {salt!a}".encode()),
        max_tokens=min(limit, _MAX_FIXED_LENGTH) if limit and runs_to_limit else limit,
        runs_to_limit=runs_to_limit,
        samples=min(prompt.samples * (count(body.get("n")) or 1), _MAX_SAMPLES),
        priority=bounded_priority(body.get("priority")),
        model=model,
        structured=_is_structured(body),
        request_id=name(body.get("request_id")),
        previous_response_id=name(body.get("previous_response_id")),
    )


def _is_structured(body: Json) -> bool:
    text = body.get("text")
    form = body.get("response_format") or (text.get("format") if isinstance(text, dict) else None)
    has_form = isinstance(form, dict) and form.get("type") not in (None, "text")
    return has_form or bool(body.get("structured_outputs"))


def _blocks(data: bytes, seed: bytes) -> list[int]:
    size, digest, blocks = BLOCK_TOKENS * BYTES_PER_TOKEN, blake2b(seed, digest_size=8), []
    for index in range(min(len(data) // size, _MAX_BLOCKS)):
        digest.update(data[index * size : (index + 1) * size])
        blocks.append(int.from_bytes(digest.digest()))
    return blocks
