"""How logs mark a request that failed."""

import re
from collections.abc import Mapping

from tie.files import _fields

_HTTP_ERROR = re.compile(r"[45](\d\d|xx)\b")
_BAD_STATUS = re.compile(
    r"fail|error|time[d_ ]*out|cancel|abort|reject|limited|throttled|expired|^(false|f|no)$"
)
_NO_ERROR = re.compile(r"0(\.0)?|2\d\d(\.0)?|false|f|no|ok|success")
# A zero under these says that the request failed. Under `status` it may be gRPC's OK.
_NOT_ZERO = (*_fields.SUCCESS_FIELDS, "response_code")
_COUNTS = (*_fields.PROMPT_TOKEN_FIELDS, *_fields.LOGGED_LENGTH_FIELDS)
_STATUSES = frozenset(_fields.STATUS_FIELDS)
_ERRORS = frozenset(_fields.ERROR_FIELDS)


def failure(record: Mapping[str, object], fields: Mapping[str, object]) -> str | None:
    """The field that shows that the request failed, if it did. `fields` is the record flattened."""
    for name in sorted(fields.keys() & _STATUSES):
        status = _word(fields[name])
        if _HTTP_ERROR.match(status):
            return name
        is_bad = _BAD_STATUS.search(status) or (name in _NOT_ZERO and status in ("0", "0.0"))
        if is_bad and not _is_data_set(fields):
            return name
    if fields.get("finish_reason") == "error":
        return "finish_reason"
    for name in sorted(fields.keys() & _ERRORS):
        is_clear = _fields.is_empty(fields[name]) or _NO_ERROR.fullmatch(_word(fields[name]))
        if not (is_clear or _is_data_set(fields)):
            return name
    return _without_tokens(record, fields)


def _without_tokens(record: Mapping[str, object], fields: Mapping[str, object]) -> str | None:
    """A served answer has at least the token that ends it."""
    counts_prompt = _fields.find(fields, _fields.PROMPT_TOKEN_FIELDS)
    if name := _fields.find(fields, _fields.LENGTH_FIELDS + _fields.LOGGED_LENGTH_FIELDS):
        is_none = _word(fields[name]) in ("0", "0.0") or _fields.is_empty(fields[name])
        return name if is_none and (counts_prompt or name != "length") else None
    blank = {_fields.field_name(key): None for key, value in record.items() if value is None}
    if _has_answer(fields):
        return None
    if counts_prompt or _fields.find(blank, _fields.PROMPT_TOKEN_FIELDS):
        return _fields.find(blank, _fields.LOGGED_LENGTH_FIELDS)
    return _fields.find(blank, ("usage",))


def _is_data_set(fields: Mapping[str, object]) -> bool:
    """Beside an answer's text and no counts, `success` or `error` is about the task."""
    return _has_answer(fields) and not _fields.find(fields, _COUNTS)


def _has_answer(fields: Mapping[str, object]) -> bool:
    match fields.get(_fields.find(fields, _fields.MESSAGE_FIELDS) or ""):
        case [*_, {"role": "assistant"} | {"from": "gpt"}]:
            return True
    return any(not _fields.is_empty(fields.get(name, "")) for name in _fields.ANSWER_FIELDS)


def _word(value: object) -> str:
    return str(value)[:100].strip().lower()
