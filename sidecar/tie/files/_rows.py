"""What a record means, whichever convention it follows: OpenAI, ShareGPT, Alpaca, a plain table."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

from tie.files import _fields
from tie.files._fields import BadValue
from tie.files._tools import with_tools
from tie.prompts._conversation import Turn, render, role_named

_T = TypeVar("_T")
_ASSISTANTS = {"gpt", "chatgpt", "bing", "bard", "bot", "ai"}
_CUT_SHORT = {"length", "abort"}


@dataclass(frozen=True, slots=True)
class Row:
    turns: tuple[Turn, ...]
    """The request, without its answer. A plain prompt is one user turn, and no text is none."""
    where: str = ""
    """File and line, for error messages."""
    answer: str | None = None
    length: int | None = None
    censored: bool = False
    """The answer was cut short, so `length` is a lower bound."""
    max_tokens: int | None = None
    mu: float | None = None
    sigma: float | None = None
    nu: float | None = None
    columns: Mapping[str, object] = field(default_factory=dict)
    """Every field of the record, by its name in lower case with underscores."""
    with_tools: tuple[Turn, ...] = ()
    """Where the request has tools, its turns with their offer, calls and results."""

    @property
    def is_plain(self) -> bool:
        return [turn.role for turn in self.turns] == ["user"]

    @property
    def prompt(self) -> str:
        """The text to give a predictor."""
        if self.is_plain and not self.with_tools:
            return self.turns[0].text
        return render(self.with_tools or self.turns)

    @property
    def messages(self) -> list[dict[str, str]]:
        """The request as a chat endpoint takes it."""
        return [{"role": role, "content": text} for role, text in self.turns]

    def request_fields(self) -> dict[str, object]:
        """The fields that read back as this request."""
        return {"prompt": self.prompt} if self.is_plain else {"messages": self.messages}


def to_rows(record: object, where: str, every_answer: bool, need_text: bool) -> Iterator[Row]:
    """A record's last request; with `every_answer`, the answered ones before it as well."""
    if isinstance(record, str):
        record = {"prompt": record}
    if not isinstance(record, dict):
        raise BadValue(f"expected an object or a string, not {str(record)[:40]}")
    fields = _fields.flatten(record)
    if (_optional(fields, _fields.FORMAT_FIELDS, _fields.count) or 0) > _fields.FORMAT:
        raise BadValue("a newer TIE wrote this; upgrade tie-scheduler")
    text = _fields.find(fields, _fields.PROMPT_FIELDS)
    if (text is None or not fields[text]) and _fields.find(fields, _fields.PROMPT_TOKEN_FIELDS):
        if not need_text:
            yield _labelled(Row((), where, columns=fields))
            return
        if text is None:
            raise BadValue(
                "token counts but no text: this command needs a 'prompt' or 'messages'. "
                "`tie bench simulate` takes a trace without text"
            )
    turns = _turns(fields)
    if not turns:
        return
    answer = _optional(fields, _fields.ANSWER_FIELDS, lambda _, value: str(value))
    if len(turns) > 1 and turns[-1].role == "assistant":
        turns, answer = turns[:-1], turns[-1].text
    tooled = with_tools(turns, fields)
    last = _labelled(Row(turns, where, answer, columns=fields, with_tools=tooled))
    # A stated length belongs to the last answer, and the earlier ones have records of their own.
    if every_answer and last.length is None and last.mu is None:
        earlier = [i for i in range(1, len(turns)) if turns[i].role == "assistant"]
        for index in earlier:
            before = tooled[: index - len(turns)]
            yield Row(turns[:index], where, turns[index].text, columns=fields, with_tools=before)
        if earlier and answer is None:
            return
    yield last


def _labelled(row: Row) -> Row:
    fields = row.columns
    length = _optional(fields, _fields.LENGTH_FIELDS, _fields.count)
    # Beside the answer's text, a column such as `response_length` may count its characters.
    if length is None and (row.answer is None or not row.turns):
        with suppress(BadValue):  # What needs the length reports the bad value.
            length = _optional(fields, _fields.LOGGED_LENGTH_FIELDS, _fields.count)
    max_tokens = _optional(fields, _fields.LIMIT_FIELDS, _fields.count) or None
    censored = _optional(fields, ("censored",), _fields.flag)
    if censored is None and "finish_reason" in fields:
        censored = _fields.field_name(fields["finish_reason"]) in _CUT_SHORT
    if censored is None:
        censored = length is not None and max_tokens is not None and length >= max_tokens
    mu = _optional(fields, ("logt_mu",), _fields.number)
    sigma = _optional(fields, ("logt_sigma",), _fields.number)
    if (mu is None) != (sigma is None):
        raise BadValue("logt_mu and logt_sigma come together, and one of them is missing")
    if mu is not None and sigma is not None and not (abs(mu) <= 20 and 0 <= sigma <= 20):
        raise BadValue(f"logt_mu {mu:g} and logt_sigma {sigma:g} do not describe ln(tokens)")
    nu = _optional(fields, ("logt_nu",), _fields.number)
    if nu is not None and nu <= 0:
        raise BadValue(f"logt_nu {nu:g} is not above zero")
    return replace(
        row, length=length, censored=censored, max_tokens=max_tokens, mu=mu, sigma=sigma, nu=nu
    )


def _turns(fields: Mapping[str, object]) -> tuple[Turn, ...]:
    name = _fields.find(fields, _fields.PROMPT_FIELDS)
    if name is None:
        found = ", ".join(fields)[:120] or "nothing"
        raise BadValue(
            "no 'prompt' or 'messages' here, or an empty one, and no 'prompt_tokens' "
            f"(found: {found})"
        )
    value = fields[name]
    if name in _fields.MESSAGE_FIELDS and isinstance(value, str):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            raise BadValue(f"{name} must hold a JSON list of messages") from None
    if isinstance(value, list):
        return tuple(_turn(name, message) for message in value)
    if not isinstance(value, str):
        raise BadValue(f"{name} must be text or a list of messages, not {type(value).__name__}")
    if name == "instruction" and fields.get("input"):
        value = f"{value}\n\n{fields['input']}"
    system = (Turn("system", str(fields["system"])),) if fields.get("system") else ()
    return (*system, Turn("user", value))


def _turn(name: str, message: object) -> Turn:
    parts = _fields.flatten(message) if isinstance(message, dict) else {}
    if not (speaker := _fields.field_name(parts.get("role") or parts.get("from") or "")):
        raise BadValue(f"each item of {name} needs 'role' and 'content', or 'from' and 'value'")
    content = parts.get("content", parts.get("value", ""))
    if isinstance(content, list):
        content = "\n".join(
            str(p["text"]) for p in content if isinstance(p, dict) and p.get("text")
        )
    return Turn("assistant" if speaker in _ASSISTANTS else role_named(speaker), str(content))


def _optional(
    fields: Mapping[str, object], names: tuple[str, ...], convert: Callable[[str, object], _T]
) -> _T | None:
    name = _fields.find(fields, names)
    return None if name is None else convert(name, fields[name])
