"""A request with tools, from any API's log, as OpenAI's chat endpoint takes it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from tie.files._json_values import json_or_none
from tie.files._messages import Message, offered_tools

Json = dict[str, object]


def chat_with_tools(messages: Sequence[Message], fields: Mapping[str, object]) -> Json:
    """Empty unless a function is on offer. A provider's built-in tools are left out."""
    tools = [_function(spec) for tool in offered_tools(fields) if (spec := _named(tool))]
    if not tools:
        return {}
    request: Json = {"messages": list(_messages(messages)), "tools": tools}
    match fields.get("tool_choice"):
        case {"name": name} | {"function": {"name": name}}:
            request["tool_choice"] = {"type": "function", "function": {"name": name}}
        case {"type": "any"}:
            request["tool_choice"] = "required"
        case ("none" | "required" as choice) | {"type": "none" as choice}:
            request["tool_choice"] = choice
    return request


def _named(value: object) -> Json | None:
    inner = value.get("function", value) if isinstance(value, dict) else None
    return inner if isinstance(inner, dict) and inner.get("name") else None


def _function(spec: Json) -> Json:
    spec = {"parameters": spec.get("input_schema")} | spec
    kept = ("name", "description", "parameters", "strict")
    return {"type": "function", "function": {k: spec[k] for k in kept if spec.get(k) is not None}}


def _messages(messages: Sequence[Message]) -> Iterator[Json]:
    """Where a log has no ids, results answer calls in order."""
    numbers = count(1)
    unanswered: list[object] = []
    for message in messages:
        if message.role == "tool":
            for stated, text in message.results:
                if call := stated or (unanswered and unanswered.pop(0)):
                    yield {"role": "tool", "tool_call_id": call, "content": text}
                else:
                    yield {"role": "user", "content": text}
            if message.remark:
                yield {"role": "user", "content": message.remark}
            continue
        calls = [_call(call, spec, numbers) for call in message.calls if (spec := _named(call))]
        # ShareGPT writes a call as the text of its turn.
        if message.is_call and (spec := _named(json_or_none(message.text))):
            message, calls = Message("assistant", ""), [_call({}, spec, numbers)]
        unanswered = [call["id"] for call in calls]
        turn: Json = {"role": message.role, "content": message.text}
        yield turn | {"tool_calls": calls} if calls else turn


def _call(call: object, spec: Json, numbers: Iterator[int]) -> Json:
    stated = isinstance(call, dict) and (call.get("call_id") or call.get("id"))
    arguments = spec.get("arguments") or spec.get("input") or {}
    if not isinstance(arguments, str):
        arguments = json.dumps(arguments, ensure_ascii=False, default=str)
    return {
        "id": stated or f"call{next(numbers):05}",
        "type": "function",
        "function": {"name": spec["name"], "arguments": arguments},
    }
