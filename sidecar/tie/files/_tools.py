"""A logged request's tools, written into its turns much as a chat template writes them."""

import json
from collections.abc import Mapping

from tie.prompts._conversation import TOOL_ROLES, Turn


def with_tools(turns: tuple[Turn, ...], fields: Mapping[str, object]) -> tuple[Turn, ...]:
    """Empty if the record has none. The offer comes first, and each turn keeps its place after."""
    messages = fields.get("messages")
    if not isinstance(messages, list) or len(messages) < len(turns):
        return ()
    marked = tuple(map(_marked, turns, messages))
    if tools := fields.get("tools"):
        return (Turn("system", f"<tools>\n{_written(tools)}\n</tools>"), *marked)
    return () if marked == turns else marked


def _marked(turn: Turn, message: object) -> Turn:
    if not isinstance(message, dict):
        return turn
    if str(message.get("role")).lower() in TOOL_ROLES:
        return Turn("tool", turn.text)
    if turn.role == "assistant" and (calls := message.get("tool_calls")):
        return Turn("assistant", f"{turn.text}<tool_call>{_written(calls)}</tool_call>")
    return turn


def _written(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
