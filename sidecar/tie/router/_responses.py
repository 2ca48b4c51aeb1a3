"""The answers that the picker gives in a pod's place."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from tie_proto._transport import RETRY_HEADER

_JSON = {"content-type": "application/json"}


class Reply(NamedTuple):
    status: int
    body: bytes = b""
    #: Its label in the metrics.
    result: str = "passed"
    headers: Mapping[str, str] = _JSON


def queue_full(limit: str, retry_after_seconds: int) -> Reply:
    text = f"The queue has reached its limit of {limit}, and this tenant has the most in it."
    return _error(429, "queue_full", "rate_limit_error", text, retry_after_seconds)


def timed_out(seconds: float, retry_after_seconds: int) -> Reply:
    text = f"No replica had room for this request within {seconds:g} seconds."
    return _error(503, "timed_out", "server_error", text, retry_after_seconds)


def bad_header(text: str) -> Reply:
    return _error(400, "bad_header", "invalid_request_error", text, None)


def too_large(limit: int) -> Reply:
    text = f"A request's body may have {limit:,} bytes."
    return _error(413, "too_large", "invalid_request_error", text, None)


def unreached(silent: int, replicas: int) -> Reply:
    text = f"{silent} of {replicas} replicas did not answer. The others have had the request."
    return _error(502, "unreached", "server_error", text, None)._replace(result="passed")


def models(cards: list[dict[str, Any]]) -> Reply:
    return Reply(200, json.dumps({"object": "list", "data": cards}).encode())


def _error(status: int, code: str, kind: str, text: str, retry_after: int | None) -> Reply:
    error = {"message": text, "type": kind, "param": None, "code": code}
    headers = _JSON | ({"retry-after": str(retry_after)} if retry_after else {})
    return Reply(status, json.dumps({"error": error}).encode(), code, headers)


NO_POD = _error(503, "no_pod", "server_error", "No replica is up for this request.", 5)
#: Envoy tries a request again that gets one of these two.
RECALLED = NO_POD._replace(headers={**NO_POD.headers, RETRY_HEADER: "1"})
NO_PICKER = _error(
    503, "no_picker", "server_error", "The picker is down, so not every replica can be told.", 5
)._replace(headers=RECALLED.headers)
UNAUTHORIZED = _error(
    401, "unauthorized", "authentication_error", "The API key is missing or wrong.", None
)
