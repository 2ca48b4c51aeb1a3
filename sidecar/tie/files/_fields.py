"""The names that people give their columns, and the ways they write values in them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache


def _spellings(names: str) -> tuple[str, ...]:
    """Each name, then each without its underscores, which is what CamelCase comes to."""
    return tuple(dict.fromkeys(names.split() + names.replace("_", "").split()))


MESSAGE_FIELDS = ("messages", "conversations", "conversation")
PROMPT_FIELDS = (
    *MESSAGE_FIELDS,
    *("prompt", "instruction", "question", "query", "input", "text", "text_input"),
)
ANSWER_FIELDS = ("answer", "output", "response", "completion")
LENGTH_FIELDS = ("length", "output_length", "output_len", "output_tokens", "completion_tokens")
# Logs keep counts under these names, but a file with text may keep anything under them.
LOGGED_LENGTH_FIELDS = _spellings(
    """output_length output_len output_tokens completion_tokens generated_tokens generation_tokens
    response_tokens response_length response_len completion_length completion_len decode_tokens
    num_output_tokens num_generated_tokens num_generation_tokens num_decode_tokens
    output_token_count usage.completion_tokens usage.output_tokens gen_ai.usage.output_tokens
    gen_ai.usage.completion_tokens output_toks output_lens output_sequence_length tokens_out
    tokens_completion number_output_tokens candidates_token_count eval_count out"""
)
PROMPT_TOKEN_FIELDS = _spellings(
    """prompt_tokens input_tokens input_length input_len prompt_length prompt_len context_tokens
    request_tokens prefill_tokens num_prompt_tokens num_input_tokens num_prefill_tokens
    input_token_count prompt_token_count usage.prompt_tokens usage.input_tokens
    gen_ai.usage.input_tokens gen_ai.usage.prompt_tokens input_toks input_lens
    input_sequence_length tokens_in tokens_prompt number_input_tokens prompt_eval_count in"""
)
BLOCK_FIELDS = _spellings("hash_ids")
LIMIT_FIELDS = ("max_tokens", "max_completion_tokens", "max_output_tokens")
ARRIVAL_FIELDS = ("arrival", "arrival_time", "timestamp")
SUCCESS_FIELDS = _spellings("success succeeded successful is_success ok")
STATUS_FIELDS = (
    _spellings(
        """status status_code http_status http_status_code http_code response_code response_status
    request_status result_code http.status_code http.response.status_code outcome level"""
    )
    + SUCCESS_FIELDS
)
ERROR_FIELDS = _spellings(
    """error errors error_code error_message error_msg error_type error.type error.message exception
    failed is_error was_cancelled"""
)
CONVERSATION_FIELDS = _spellings("conversation_id session_id thread_id chat_id session")
PAUSE_FIELDS = _spellings("think_time delay")
LATENCY_FIELDS = _spellings(
    "latency latencies request_latency e2e_latency api_time duration request_duration response_time"
)

_UNITS = {
    "s": "s sec secs seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us µs \u03bcs usec micros microseconds",
    "ns": "ns nsec nano nanos nanoseconds",
    "days": "days",
}
UNIT_NAMED = {name: unit for unit, names in _UNITS.items() for name in names.split()}
# CamelCase leaves no mark before its unit, and then a lone "s" is more likely a plural.
_UNIT_AT_END = re.compile(rf"(.+?)(?:[\W_]+(?:in_)?|(?!s$))({'|'.join(UNIT_NAMED)})\W?")

# Of the lines that TIE itself writes. Each states it in the field named for its command.
FORMAT = 1
FORMAT_FIELDS = ("tie_collect", "tie_fit")

MAX_LENGTH = 10**7
HOW_TO_NAME = (
    "Name the columns with --column prompt=NAME, or for a trace without text "
    "--column prompt_tokens=NAME --column output_tokens=NAME"
)
# Where batch files and request logs nest what is wanted, in the order they nest it.
_ENVELOPES = (
    *("attributes", "request", "body", "response", "body"),
    *("usage", "usagemetadata", "choices"),
)
_EMPTY = {"", "{}", "[]", '""', '"{}"', "-", "null", "none", "nan", "n/a", "\\n"}
_GROUPED = re.compile(r"\d{1,3}([, '\u2019_\u00a0\u202f]\d{3})+(\.0+)?")
_GROUPED_DECIMAL = re.compile(r"(\d{1,3}(?:[ ,.]\d{3})+)[.,](\d{1,2}|\d{4,})")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0"), False)


class BadValue(Exception):
    """The message names the field and the fix. The reader adds the file and the line."""


def field_name(heading: object) -> str:
    text = str(heading)
    # A million records then share one copy of each name.
    return _remembered_name(text) if len(text) < 100 else _name(text)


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
    return next(filter(fields.__contains__, names), None)


def found(names: Iterable[str]) -> str:
    """For a refusal. Where the names are an object's, those of the objects in it are listed too."""
    listed = []
    for name in names:
        inner = names[name] if isinstance(names, dict) else None
        keys = inner if isinstance(inner, dict) else ()
        listed += [f"{name}.{key}" for key in keys] or [name]
    return f"found: {repr(', '.join(listed)[:800])[1:-1] or 'nothing'}"


def is_empty(value: object) -> bool:
    """Whether it is one of the ways in which exports write that there is no value."""
    if isinstance(value, list | dict):
        return not value
    return str(value)[:20].strip().lower() in _EMPTY


def split_unit(name: str) -> tuple[str, str | None]:
    """A name without the unit of time at its end, and that unit."""
    parts = _UNIT_AT_END.fullmatch(name) if len(name) < 100 else None
    return (parts[1], UNIT_NAMED[parts[2]]) if parts else (name, None)


def count(name: str, value: object) -> int:
    text = str(value).strip()
    if len(text) < 8 and text.isdecimal():
        return int(text)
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


def flag(name: str, value: object) -> bool:
    if (truth := _FLAGS.get(str(value).strip().lower())) is None:
        raise _bad(name, value, "is neither true nor false")
    return truth


def _name(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", heading.strip().lower())


_remembered_name = lru_cache(maxsize=1024)(_name)


def _named(record: Mapping[str, object]) -> dict[str, object]:
    return {field_name(key): value for key, value in record.items() if value is not None}


def _bad(name: str, value: object, complaint: str) -> BadValue:
    return BadValue(f"{name} {str(value)[:40]!r} {complaint}")
