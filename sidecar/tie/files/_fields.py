"""The names that people give their columns, and the ways they write values in them."""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime

MESSAGE_FIELDS = ("messages", "conversations", "conversation")
PROMPT_FIELDS = (*MESSAGE_FIELDS, "prompt", "instruction", "question", "query", "input", "text")
ANSWER_FIELDS = ("answer", "output", "response", "completion")
LENGTH_FIELDS = ("length", "output_length", "output_len", "output_tokens", "completion_tokens")
LIMIT_FIELDS = ("max_tokens", "max_completion_tokens")
ARRIVAL_FIELDS = ("arrival", "arrival_time", "timestamp")

# Of the lines that TIE itself writes. Each states it in the field named for its command.
FORMAT = 1
FORMAT_FIELDS = ("tie_collect", "tie_fit")

MAX_LENGTH = 10**7
# Where batch files and request logs nest what is wanted, in the order they nest it.
_ENVELOPES = ("request", "body", "response", "body", "usage", "choices")
_GROUPED = re.compile(r"\d{1,3}([, '\u2019_\u00a0\u202f]\d{3})+(\.0+)?")
_GROUPED_DECIMAL = re.compile(r"(\d{1,3}(?:[ ,.]\d{3})+)[.,](\d{1,2}|\d{4,})")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0"), False)


class BadValue(Exception):
    """The message names the field and the fix. The reader adds the file and the line."""


def field_name(heading: object) -> str:
    return re.sub(r"[\s-]+", "_", str(heading).strip().lower())


def flatten(record: Mapping[str, object]) -> dict[str, object]:
    fields = _named(record)
    for envelope in _ENVELOPES:
        inner = fields.get(envelope)
        if isinstance(inner, list) and len(inner) == 1:
            inner = inner[0]
        if isinstance(inner, dict):
            del fields[envelope]
            fields = _named(inner) | fields
    return fields


def find(fields: Mapping[str, object], names: tuple[str, ...]) -> str | None:
    return next((name for name in names if name in fields), None)


def count(name: str, value: object) -> int:
    text = str(value).strip()
    if _GROUPED.fullmatch(text):
        text = re.sub(r"\D", "", text.partition(".")[0])
    elif isinstance(value, str) and _EITHER_WAY.fullmatch(text):
        raise _bad(name, value, "is ambiguous; write it without a thousands separator")
    amount = number(name, text)
    if not (amount.is_integer() and 0 <= amount <= MAX_LENGTH):
        raise _bad(name, value, f"is not a whole number of tokens from 0 to {MAX_LENGTH:,}")
    return int(amount)


def number(name: str, value: object) -> float:
    """With a decimal point or a decimal comma."""
    text = unicodedata.normalize("NFKC", str(value)).replace("−", "-")
    if grouped := _GROUPED_DECIMAL.fullmatch(text):
        text = re.sub(r"[ ,.]", "", grouped[1]) + "." + grouped[2]
    try:
        amount = float(text.replace(",", "."))
    except ValueError:
        amount = math.nan
    if not math.isfinite(amount):
        raise _bad(name, value, "is not a number")
    return amount


def seconds(name: str, value: object) -> float:
    text = str(value).strip()
    if "," in text and _EITHER_WAY.fullmatch(text):
        raise _bad(name, value, "is ambiguous; write it with a decimal point and no grouping")
    try:
        return number(name, text)
    except BadValue:
        pass
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise _bad(name, value, "is neither seconds nor a time like 2025-01-31T09:30:00") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def flag(name: str, value: object) -> bool:
    if (truth := _FLAGS.get(str(value).strip().lower())) is None:
        raise _bad(name, value, "is neither true nor false")
    return truth


def _named(record: Mapping[str, object]) -> dict[str, object]:
    return {field_name(key): value for key, value in record.items() if value is not None}


def _bad(name: str, value: object, complaint: str) -> BadValue:
    return BadValue(f"{name} {str(value)[:40]!r} {complaint}")
