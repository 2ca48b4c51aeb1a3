"""The answers that the picker gives in a pod's place."""

import json
from typing import NamedTuple


class Reply(NamedTuple):
    status: int
    body: bytes = b""
    #: Its label in the metrics.
    result: str = "passed"
    retry_after_seconds: int | None = None


def queue_full(limit: str, retry_after_seconds: int) -> Reply:
    text = f"The queue has reached its limit of {limit}, and this tenant has the most in it."
    return _error(429, "queue_full", "rate_limit_error", text, retry_after_seconds)


def timed_out(seconds: float, retry_after_seconds: int) -> Reply:
    text = f"No replica had room for this request within {seconds:g} seconds."
    return _error(503, "timed_out", "server_error", text, retry_after_seconds)


def too_large(limit: int) -> Reply:
    text = f"A request's body may have {limit:,} bytes."
    return _error(413, "too_large", "invalid_request_error", text, None)


def models(names: list[str]) -> Reply:
    data = [{"id": name, "object": "model", "created": 0, "owned_by": "vllm"} for name in names]
    return Reply(200, json.dumps({"object": "list", "data": data}).encode())


def _error(status: int, code: str, kind: str, text: str, retry_after: int | None) -> Reply:
    error = {"message": text, "type": kind, "param": None, "code": code}
    return Reply(status, json.dumps({"error": error}).encode(), code, retry_after)


NO_POD = _error(503, "no_pod", "server_error", "No replica is up for this request.", 5)
UNAUTHORIZED = _error(
    401, "unauthorized", "authentication_error", "The API key is missing or wrong.", None
)
