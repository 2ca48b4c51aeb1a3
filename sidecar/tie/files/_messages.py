"""A record's messages, in the forms of OpenAI's and Anthropic's APIs, ShareGPT and Alpaca."""

import ast
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from tie.files import _fields
from tie.files._fields import BadValue
from tie.files._json_values import json_or_none
from tie.prompts._conversation import TOOL_ROLES, Role, Turn, role_named

_ASSISTANTS = {"gpt", "chatgpt", "bing", "bard", "bot", "ai", "function_call"}
_MAX_LITERAL_CHARS = 2**20


class Message(NamedTuple):
    role: Role
    text: str
    calls: tuple[object, ...] = ()
    results: tuple[tuple[object, str], ...] = ()
    """Of a tool's message: the id of each call that it answers, if known, and the result."""
    remark: str = ""
    """What the user wrote beside the results."""
    is_call: bool = False

    @property
    def plain(self) -> Turn:
        """For an endpoint that has been offered no tools."""
        return Turn("user" if self.role == "tool" else self.role, self.text)

    @property
    def with_tools(self) -> Turn:
        """Much as a chat template writes it."""
        calls = f"<tool_call>{_written(self.calls)}</tool_call>" if self.calls else ""
        return Turn(self.role, self.text + calls)

    @property
    def generated(self) -> str:
        """What the model wrote. The ids of its calls came from the server."""
        return self.text + "".join(map(_as_generated, self.calls))


def read_messages(fields: Mapping[str, object]) -> list[Message]:
    name = _fields.find(fields, _fields.PROMPT_FIELDS)
    if name is None:
        raise BadValue(
            "no 'prompt' or 'messages' here, or an empty one, and no 'prompt_tokens' "
            f"({_fields.found(fields)}). {_fields.HOW_TO_NAME}"
        )
    value = fields[name]
    if name in _fields.MESSAGE_FIELDS and isinstance(value, str):
        value = json_or_none(value)
        if value is None:
            raise BadValue(f"{name} must hold a JSON list of messages")
    if isinstance(value, list):
        messages = _conversation(name, value)
    elif not isinstance(value, str):
        raise BadValue(
            f"{name} must be text or a list of messages, not {type(value).__name__} "
            f"({_fields.found(fields)}). {_fields.HOW_TO_NAME}"
        )
    elif name == "instruction" and fields.get("input"):
        messages = [Message("user", f"{value}\n\n{fields['input']}")]
    else:
        messages = [Message("user", value)]
    system = fields.get("system") or (name == "input" and fields.get("instructions"))
    if system and messages and messages[0].role != "system":
        messages.insert(0, Message("system", _text(system)))
    return messages


def tools_turn(fields: Mapping[str, object]) -> tuple[Turn, ...]:
    """The turn in which a chat template lists the request's tools, if it has any."""
    tools = offered_tools(fields)
    return (Turn("system", f"<tools>\n{_written(tools)}\n</tools>"),) if tools else ()


def offered_tools(fields: Mapping[str, object]) -> list[object]:
    tools = fields.get("tools") or fields.get("functions")
    if isinstance(tools, str) and tools.startswith("["):
        parsed = json_or_none(tools)
        # pandas writes a list as Python does.
        if parsed is None and len(tools) < _MAX_LITERAL_CHARS:
            with suppress(ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
                parsed = json_or_none(json.dumps(ast.literal_eval(tools)))
        tools = [tools] if parsed is None else parsed
    return tools if isinstance(tools, list) else []


def _conversation(name: str, items: list[object]) -> list[Message]:
    """In the Responses API an item may have a type in place of a role."""
    messages: list[Message] = []
    for item in items:
        parts = _fields.flatten(item) if isinstance(item, dict) else {}
        kind = str(parts.get("type"))
        if speaker := _fields.field_name(parts.get("role") or parts.get("from") or ""):
            messages.append(_message(speaker, parts))
        elif kind.endswith("_call_output"):
            text = _text(parts.get("output", ""))
            messages.append(Message("tool", text, results=((parts.get("call_id"), text),)))
        elif kind.endswith("_call"):
            in_an_answer = messages and messages[-1].role == "assistant"
            answer = messages.pop() if in_an_answer else Message("assistant", "")
            messages.append(answer._replace(calls=(*answer.calls, item)))
        elif kind != "reasoning":
            raise BadValue(f"each item of {name} needs 'role' and 'content', or 'from' and 'value'")
    return messages


def _message(speaker: str, parts: Mapping[str, object]) -> Message:
    content = parts.get("content", parts.get("value", ""))
    if blocks := list(_blocks(content, "tool_result")):
        results = tuple((block.get("tool_use_id"), _text([block])) for block in blocks)
        remark = _text(list(_blocks(content, "text")))
        return Message("tool", _text(content), results=results, remark=remark)
    if speaker in TOOL_ROLES:
        text = _text(content)
        return Message("tool", text, results=((parts.get("tool_call_id"), text),))
    role = "assistant" if speaker in _ASSISTANTS else role_named(speaker)
    if role != "assistant":
        return Message(role, _text(content))
    calls = parts.get("tool_calls") or parts.get("function_call") or []
    listed = calls if isinstance(calls, list) else [calls]
    calls = (*listed, *_blocks(content, "tool_use"))
    return Message(role, _text(content), calls, is_call=speaker == "function_call")


def _blocks(content: object, kind: str) -> Iterator[dict[str, object]]:
    blocks = content if isinstance(content, list) else []
    return (block for block in blocks if isinstance(block, dict) and block.get("type") == kind)


def _text(content: object) -> str:
    """Of a list of parts, those that are text or a tool's result."""
    if not isinstance(content, list):
        return str(content)
    parts = (p.get("text") or p.get("content") if isinstance(p, dict) else p for p in content)
    return "\n".join(_text(part) for part in parts if part)


def _as_generated(call: object) -> str:
    if isinstance(call, dict) and isinstance(named := call.get("function") or call, dict):
        arguments = named.get("arguments") or named.get("input") or {}
        text = arguments if isinstance(arguments, str) else _written(arguments)
        call = f'{{"name": {_written(named.get("name"))}, "arguments": {text}}}'
    return f"<tool_call>{call}</tool_call>"


def _written(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
