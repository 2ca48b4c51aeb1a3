"""What a record means, whichever convention it follows: OpenAI, ShareGPT, Alpaca, a plain table."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeVar

from tie.files import _fields
from tie.files._chat import chat_with_tools
from tie.files._fields import BadValue
from tie.files._messages import Message, read_messages, tools_turn
from tie.files._records import Position
from tie.prompts._conversation import Turn, render

_T = TypeVar("_T")
_CUT_SHORT = {"length", "abort", "max_tokens"}
# Each answer's row holds all the turns before it, so their cost grows with the square of this.
_MAX_ANSWERS = 2000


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
    history: tuple[Message, ...] = ()
    """Where the request has tools, its messages as they were logged."""
    position: Position = ()
    """Where the request is one of a conversation's `requests`, its place among them."""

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
        """The turns as a chat endpoint takes them when it is offered no tools."""
        return [{"role": role, "content": text} for role, text in self.turns]

    def chat(self) -> dict[str, object]:
        """The request as a chat endpoint takes it, with its tools."""
        return chat_with_tools(self.history, self.columns) or {"messages": self.messages}

    def request_fields(self) -> dict[str, object]:
        """The fields that read back as this request."""
        chat = self.chat()
        return {"prompt": self.prompt} if self.is_plain and "tools" not in chat else chat


def to_rows(record: object, where: str, every_answer: bool, need_text: bool) -> Iterator[Row]:
    """A record's last request; with `every_answer`, the answered ones before it as well."""
    if isinstance(record, str):
        record = {"prompt": record}
    if not isinstance(record, dict):
        raise BadValue(f"expected an object or a string, not {str(record)[:40]}")
    fields = _fields.flatten(record)
    if (_optional(fields, _fields.FORMAT_FIELDS, _fields.count) or 0) > _fields.FORMAT:
        raise BadValue("a newer TIE wrote this; upgrade tie-scheduler")
    if _fields.find(fields, _fields.PROMPT_TOKEN_FIELDS):
        withheld = [n for n in _fields.PROMPT_FIELDS if n in fields and _is_withheld(n, fields[n])]
        kept = {name: value for name, value in fields.items() if name not in withheld}
        if _fields.find(kept, _fields.PROMPT_FIELDS):
            fields = kept
        elif not need_text:
            yield _labelled(Row((), where, columns=fields))
            return
        elif not withheld or fields[withheld[0]] not in ("", []):
            raise BadValue(
                "token counts but no text: this command needs a 'prompt' or 'messages', or "
                f"--column prompt=NAME ({_fields.found(fields)}). "
                "`tie bench simulate` takes a trace without text"
            )
    elif fields.get("messages") == {}:
        raise BadValue(
            "messages is empty, and the prompt's tokens are not counted; name their column with "
            f"--column prompt_tokens=NAME ({_fields.found(fields)})"
        )
    if messages := read_messages(fields):
        yield from _requests(messages, Row((), where, columns=fields), every_answer)


def _is_withheld(name: str, value: object) -> bool:
    """Whether a gateway that stores no prompts has left something else in the prompt's place."""
    match value:
        case dict() | [{"content": "redacted-by-litellm"}]:
            return True
        case str() if name in _fields.MESSAGE_FIELDS:
            return _fields.is_empty(value) or "redacted-by-litellm" in value[:100]
    return value in ("", "{}", "[]", [])


def _requests(messages: list[Message], record: Row, every_answer: bool) -> Iterator[Row]:
    turns, tools = tuple(message.plain for message in messages), tools_turn(record.columns)
    tooled = (*tools, *(message.with_tools for message in messages))

    def before(index: int, answer: str | None) -> Row:
        shown = tooled[: len(tools) + index]
        with_tools = () if shown == turns[:index] else shown
        history = tuple(messages[:index]) if tools else ()
        return replace(
            record, turns=turns[:index], answer=answer, with_tools=with_tools, history=history
        )

    if len(turns) > 1 and turns[-1].role == "assistant":
        last = before(len(turns) - 1, messages[-1].generated)
    else:
        answer = _optional(record.columns, _fields.ANSWER_FIELDS, lambda _, value: str(value))
        last = before(len(turns), answer)
    last = _labelled(last)
    # A stated length belongs to the last answer, and the earlier ones have records of their own.
    if every_answer and last.length is None and last.mu is None:
        earlier = [i for i in range(1, len(last.turns)) if turns[i].role == "assistant"]
        if len(earlier) > _MAX_ANSWERS:
            raise BadValue(f"a conversation may hold {_MAX_ANSWERS:,} answers at most; split it")
        yield from (before(index, messages[index].generated) for index in earlier)
        if earlier and last.answer is None:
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
    if censored is None and (reason := _fields.find(fields, ("finish_reason", "stop_reason"))):
        censored = _fields.field_name(fields[reason]) in _CUT_SHORT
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


def _optional(
    fields: Mapping[str, object], names: tuple[str, ...], convert: Callable[[str, object], _T]
) -> _T | None:
    name = _fields.find(fields, names)
    return None if name is None else convert(name, fields[name])
