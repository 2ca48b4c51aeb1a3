"""The prompt in a request's body, in the form that each of vLLM's routes gives it."""

import json
from array import array
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from tie.prompts._conversation import Role, Turn, render

BYTES_PER_TOKEN = 4
#: An image, a sound or a file is taken to be this long.
MEDIA_TOKENS = 1024
_MEDIA = ("image", "audio", "video", "file", "document")
MAX_NUMBER = 2**31
#: vLLM's default on /v1/completions. On other routes it is the rest of the context.
_COMPLETION_TOKENS = 16
_ROLES: dict[str, Role] = {
    "system": "system",
    "developer": "system",
    "assistant": "assistant",
    "tool": "tool",
    "function": "tool",
}

Json = dict[str, Any]


class BodyPrompt(NamedTuple):
    text: str
    #: Tokens that the text does not show.
    hidden_tokens: int = 0
    samples: int = 1
    #: The route's own limit on the answer. With None, the body's limit counts.
    limit: int | None = None
    #: A prompt of token ids, at four bytes each. It is known again by them.
    packed_ids: bytes = b""


def count(value: object) -> int | None:
    return min(value, MAX_NUMBER) if type(value) is int and value > 0 else None


def _chat(body: Json) -> BodyPrompt:
    """OpenAI's chat and Anthropic's messages differ only in their parts."""
    return _conversation(body, body.get("system"), body["messages"])


def _responses(body: Json) -> BodyPrompt:
    items = body["input"]
    messages = [{"role": "user", "content": items}] if isinstance(items, str) else items
    return _conversation(body, body.get("instructions"), messages)


def _completion(body: Json) -> BodyPrompt:
    """A limit of 0 asks only for the prompt's echo."""
    limit = body.get("max_tokens")
    prompt = _plain(body["prompt"])
    return prompt._replace(limit=_COMPLETION_TOKENS if limit is None else count(limit) or 1)


def _chats(body: Json) -> BodyPrompt:
    chats = [_conversation(body, None, messages) for messages in body["messages"]]
    hidden_tokens = sum(chat.hidden_tokens for chat in chats)
    return BodyPrompt("\n".join(chat.text for chat in chats), hidden_tokens, len(chats) or 1)


def _token_ids(body: Json) -> BodyPrompt:
    sampling = body["sampling_params"]
    samples, limit = count(sampling.get("n")) or 1, count(sampling.get("max_tokens"))
    return BodyPrompt("", len(body["token_ids"]), samples, limit, _packed(body["token_ids"]))


def _packed(ids: Any) -> bytes:
    try:
        return array("I", ids).tobytes()
    except (TypeError, OverflowError):
        return b""


def _pooling(body: Json) -> BodyPrompt:
    """Each input is read, and no answer is written."""
    if "messages" in body:
        is_batch = isinstance(body["messages"][0], list)
        return (_chats if is_batch else _chat)(body)._replace(limit=1)
    if "input" in body:
        return _plain(body["input"])._replace(limit=1)
    images = [{"type": "image"} for _ in body.get("images") or ()]
    return _pieces([*(body.get("texts") or ()), *(body.get("inputs") or ()), *images])


def _scoring(body: Json) -> BodyPrompt:
    """A query is read again with each of its documents."""
    query, pairs = (
        _pieces(next((body[key] for key in keys if key in body), ""))
        for keys in (_QUERIES, _DOCUMENTS)
    )
    query_tokens = len(query.text) // BYTES_PER_TOKEN + query.hidden_tokens
    repeats = max(1, pairs.samples // query.samples)
    return pairs._replace(hidden_tokens=pairs.hidden_tokens + repeats * query_tokens)


def _decisions(body: Json) -> BodyPrompt:
    """Each question about one state is answered by a single token."""
    text = json.dumps([body.get("state"), body.get("input"), body["questions"]], ensure_ascii=False)
    return BodyPrompt(text, samples=len(body["questions"]) or 1, limit=1)


def _any(body: Json) -> BodyPrompt:
    """The fields tell what is asked for."""
    for key, prompt in _BY_FIELD.items():
        if key in body:
            return prompt(body)
    raise LookupError


def _pieces(inputs: Any) -> BodyPrompt:
    """An input to a pooling model, or a list of them: text, token ids or content parts."""
    is_many = isinstance(inputs, list) and inputs and type(inputs[0]) is not int
    pieces = inputs if is_many else [inputs]
    parts = list(_parts(pieces))
    ids = sum(len(piece) for piece in pieces if isinstance(piece, list))
    hidden_tokens = ids + parts.count(None) * MEDIA_TOKENS
    return BodyPrompt("\n".join(filter(None, parts)), hidden_tokens, len(pieces), limit=1)


def _plain(prompt: Any) -> BodyPrompt:
    """Text or token ids, or a list of either."""
    prompts = [prompt] if isinstance(prompt, str) or type(prompt[0]) is int else prompt
    texts = [one for one in prompts if isinstance(one, str)]
    ids = sum(len(one) for one in prompts if not isinstance(one, str))
    return BodyPrompt("\n".join(texts), ids, len(prompts), packed_ids=_packed(prompts[0]))


def _conversation(body: Json, system: Any, messages: Any) -> BodyPrompt:
    tools = [json.dumps(body["tools"], ensure_ascii=False)] if body.get("tools") else []
    said: list[tuple[Role, list[str | None]]] = [
        ("system", [*_parts(system), *tools]),
        *map(_message, messages),
    ]
    turns = [Turn(role, "\n".join(filter(None, parts))) for role, parts in said if parts]
    media = sum(parts.count(None) for _, parts in said)
    return BodyPrompt(render(turns), media * MEDIA_TOKENS)


def _message(message: Json) -> tuple[Role, list[str | None]]:
    """An item of the Responses API may have a type in place of a role."""
    content, kind = message.get("content"), str(message.get("type"))
    role = str(message.get("role") or ("tool" if kind.endswith("_output") else "assistant"))
    if isinstance(content, list) and any(
        isinstance(part, dict) and part.get("type") == "tool_result" for part in content
    ):
        role = "tool"
    calls = [call.get("function") for call in message.get("tool_calls") or ()]
    others = [message.get("output"), message.get("arguments"), calls]
    return _ROLES.get(role, "user"), list(_parts([content, *others]))


def _parts(content: Any) -> Iterator[str | None]:
    """Its texts, and None for each piece of media."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, list):
        for part in content:
            yield from _parts(part)
    elif isinstance(content, dict):
        if any(word in str(content.get("type")) for word in _MEDIA):
            yield None
        elif "input" in content:
            yield json.dumps(content["input"], ensure_ascii=False)
        else:
            yield from _parts([content.get(key) for key in ("text", "content", "arguments")])


_QUERIES = ("query", "queries", "text_1", "data_1")
_DOCUMENTS = ("documents", "items", "text_2", "data_2")
_BY_FIELD: dict[str, Callable[[Json], BodyPrompt]] = {
    "messages": _chat,
    "prompt": _completion,
    "token_ids": _token_ids,
    **dict.fromkeys(("max_output_tokens", "instructions", "previous_response_id"), _responses),
    **dict.fromkeys(("input", "texts"), _pooling),
    **dict.fromkeys(_QUERIES, _scoring),
}
FORMS: dict[str, Callable[[Json], BodyPrompt]] = {
    **dict.fromkeys(("/v1/chat/completions", "/v1/messages", "/cohere/v2/chat"), _chat),
    "/v1/chat/completions/batch": _chats,
    "/v1/completions": _completion,
    "/v1/responses": _responses,
    "/inference/v1/generate": _token_ids,
    **dict.fromkeys(("/v1/embeddings", "/v2/embed", "/pooling", "/classify"), _pooling),
    # Under /v1 and /v2 as well, which pass for prefixes.
    **dict.fromkeys(("/score", "/rerank", "/generative_scoring"), _scoring),
    **dict.fromkeys(("/v1/systemone", "/v1/decisions"), _decisions),
    "/invocations": _any,
}
