"""Undo a chat template: the engine hands over one string, the predictor wants its turns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Role = Literal["system", "user", "assistant", "tool"]

# About the 4,096 tokens that the engine passes on. Nothing earlier is read, which bounds the cost.
WINDOW_CHARS = 16_384


class Turn(NamedTuple):
    role: Role
    text: str


@dataclass(frozen=True)
class Conversation:
    message: str
    """What the model is about to answer: the last user message, or all of a plain prompt."""
    system: str = ""
    history: tuple[Turn, ...] = ()
    may_hide_system: bool = False
    """The template has no marker for a system prompt, so one may open the message."""
    after_tool: bool = field(default=False, compare=False)
    """The message is a tool's result."""
    lead_in: str = field(default="", compare=False)
    """What the template puts before the answer. It shows whether thinking is on."""


_MARKER = re.compile(
    r"""(?=[<\[])(?:
      <\|im_start\|>(\w+)(?:<\|im_sep\|>)?                   # ChatML, Phi-4
    | <\|start_header_id\|>(\w+)<\|end_header_id\|>          # Llama 3
    | <\|header_start\|>(\w+)<\|header_end\|>                # Llama 4
    | <start_of_turn>(\w+)                                   # Gemma
    | <\|turn>(\w+)                                          # Gemma 4
    | <\|start\|>(\w+)                                       # gpt-oss
    | <[|\uff5c]((?i:system|user|assistant))[|\uff5c]>       # Phi-3, Zephyr, GLM, DeepSeek
    | \[(/?INST|SYSTEM_PROMPT|TOOL_RESULTS|/TOOL_RESULTS)\]  # Mistral
    | <(</?SYS>)>                                            # Llama 2
    )""",
    re.VERBOSE,
)
_OTHER_SPECIAL_TOKEN = re.compile(
    r"<[|\uff5c][\w\u2581]{1,32}[|\uff5c]>|</?s>|<bos>|<end_of_turn>|<turn\|>|\[/SYSTEM_PROMPT\]"
)
# What follows it, up to the first marker, is the system prompt.
_DEEPSEEK_START = "<\uff5cbegin\u2581of\u2581sentence\uff5c>"
# Any other role is a user's or a tool's: either way, something for the model to answer.
_ROLES: dict[str, Role] = {
    "system": "system",
    "developer": "system",
    "system_prompt": "system",
    "<sys>": "system",
    "assistant": "assistant",
    "model": "assistant",
    "/inst": "assistant",
    "/tool_results": "assistant",
}
TOOL_ROLES = {"tool", "tool_results", "ipython", "function", "functions", "observation"}


def role_named(name: str) -> Role:
    return _ROLES.get(name.lower(), "user")


def parse(text: str) -> Conversation:
    """Find the last user message in a prompt, whether or not it went through a template."""
    text = text[-WINDOW_CHARS:]
    markers = list(_MARKER.finditer(text))
    turns = [turn for turn in _turns(text, markers) if turn.text]
    asked = [index for index, turn in enumerate(turns) if turn.role == "user"]
    if not asked:
        return Conversation(turns[-1].text if turns else "")
    system = "\n".join(turn.text for turn in turns if turn.role == "system")
    return Conversation(
        message=turns[asked[-1]].text,
        system=system,
        history=tuple(turn for turn in turns[: asked[-1]] if turn.role != "system"),
        may_hide_system=not system and ("[INST]" in text or "<start_of_turn>" in text),
        after_tool=_follows_a_tool(markers, turns[asked[-1]].text),
        lead_in="".join(turn.text for turn in turns[asked[-1] + 1 :] if turn.role == "assistant"),
    )


def render(turns: Iterable[Turn]) -> str:
    """The turns in ChatML, as an engine would see them. Every template parses to the same."""
    body = "".join(f"<|im_start|>{role}\n{text}<|im_end|>\n" for role, text in turns)
    return f"{body}<|im_start|>assistant\n"


def _speaker(marker: re.Match[str]) -> str:
    return marker[marker.lastindex or 0].lower()


def _follows_a_tool(markers: list[re.Match[str]], message: str) -> bool:
    """Qwen's template passes a result off as a user's message, inside tags."""
    speakers = map(_speaker, reversed(markers))
    last = next((name for name in speakers if role_named(name) == "user"), "")
    return last in TOOL_ROLES or message.endswith("</tool_response>")


def _turns(text: str, markers: list[re.Match[str]]) -> list[Turn]:
    roles = [role_named(_speaker(marker)) for marker in markers]
    starts = [0, *(marker.end() for marker in markers)]
    ends = [*(marker.start() for marker in markers), len(text)]
    first = "system" if roles and text.startswith(_DEEPSEEK_START) else _role_before(roles)
    return [
        Turn(role, _OTHER_SPECIAL_TOKEN.sub("", text[start:end]).strip())
        for role, start, end in zip([first, *roles], starts, ends, strict=True)
    ]


def _role_before(roles: list[Role]) -> Role:
    """Who speaks before the first marker, in a plain prompt or one whose opening was cut off."""
    if not roles or roles[0] == "assistant":
        return "user"
    # Ahead of the only user turn, a long system prompt is likelier than a long first answer.
    return "assistant" if roles.count("user") > 1 else "system"
