"""One answer's length from an OpenAI-compatible endpoint, with retries."""

import asyncio
import json
import random
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import aiohttp

from tie._errors import TieError
from tie.files._rows import Row

FIRST_PAUSE_SECONDS = 0.5
_MAX_PAUSE_SECONDS = 60.0
_TRANSIENT = {408, 409, 425, 429}
_ABOUT_THE_PROMPT = {400, 413, 422}
_CUT_SHORT = ("length", "model_length", "content_filter", "repetition")
_NEWER_LIMIT = "max_completion_tokens"
_FIXES = {
    401: "set OPENAI_API_KEY",
    403: "check OPENAI_API_KEY",
    404: "check --url and --model",
}


@dataclass(frozen=True)
class Sampling:
    """What must stay the same for lengths to belong to one distribution."""

    model: str
    temperature: float
    max_tokens: int


class Refused(TieError):
    """The endpoint will not take this request, though it may take others."""


class _Transient(Exception):
    def __init__(self, cause: str, retry_after: str = "") -> None:
        super().__init__(cause)
        self.pause = float(retry_after) if retry_after.isdecimal() else 0.0


class Endpoint:
    def __init__(self, session: aiohttp.ClientSession, url: str, retries: int) -> None:
        self._session = session
        self._url = _base_url(url)
        self._retries = retries
        self._limit_name = "max_tokens"

    async def only_model(self) -> str:
        match await self._call("models", None):
            case {"data": [{"id": str(name)}]}:
                return name
        raise TieError(f"{self._url} does not list exactly one model; choose one with --model")

    async def sample(self, row: Row, sampling: Sampling) -> tuple[int, bool]:
        """The answer's length in tokens, and whether it was cut short."""
        match await self._chat(row, sampling, self._limit_name):
            case {"usage": {"completion_tokens": int(length)}, "choices": [dict(choice), *_]}:
                reason = choice.get("finish_reason")
                at_limit = reason is None and length >= sampling.max_tokens
                return length, at_limit or reason in _CUT_SHORT
        raise TieError(f"{self._url} answered without usage.completion_tokens; is it OpenAI's API?")

    async def _chat(self, row: Row, sampling: Sampling, limit_name: str) -> Any:
        """Some servers ignore the limit's newer name, and reasoning models refuse its older one."""
        request = row.chat() | vars(sampling)
        request[limit_name] = request.pop("max_tokens")
        try:
            return await self._call("chat/completions", request)
        except Refused as refusal:
            if limit_name == _NEWER_LIMIT or _NEWER_LIMIT not in str(refusal):
                raise
        answer = await self._chat(row, sampling, _NEWER_LIMIT)
        self._limit_name = _NEWER_LIMIT
        return answer

    async def _call(self, route: str, request: object) -> Any:
        attempt = 0
        while True:
            try:
                return await self._attempt(f"{self._url}/{route}", request)
            except _Transient as error:
                if attempt == self._retries:
                    raise TieError(
                        f"{self._url} failed {attempt + 1} times in a row: {error}. "
                        "Check --url; the same command goes on from where this one stopped"
                    ) from None
                backoff = FIRST_PAUSE_SECONDS * 2**attempt * random.uniform(0.5, 1)
                await asyncio.sleep(min(max(backoff, error.pause), _MAX_PAUSE_SECONDS))
                attempt += 1

    async def _attempt(self, url: str, request: object) -> Any:
        method = "GET" if request is None else "POST"
        try:
            async with self._session.request(method, url, json=request) as response:
                body = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise _Transient(str(error) or "no answer within --timeout") from None
        complaint = (
            f"HTTP {response.status} {' '.join(body[:300].decode(errors='replace').split())}"
        )
        if response.status in _TRANSIENT or response.status >= 500:
            raise _Transient(complaint, response.headers.get("Retry-After", ""))
        if response.status in _ABOUT_THE_PROMPT:
            raise Refused(complaint)
        if response.status != 200:
            raise TieError(f"{url}: {complaint}; {_FIXES.get(response.status, 'check --url')}")
        try:
            answer = json.loads(body)
        except ValueError:
            raise TieError(f"{url} did not answer in JSON; check --url") from None
        match answer:
            # A server that shuts down ends its requests early and still says 200.
            case {"choices": [{"finish_reason": "abort" | "error"}, *_]}:
                raise _Transient("the server aborted the request")
        return answer


def _base_url(url: str) -> str:
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or parts.username or parts.query:
        raise TieError("--url must look like http://HOST:PORT/v1; a key goes in OPENAI_API_KEY")
    path = parts.path.rstrip("/").removesuffix("/chat/completions")
    return f"{parts.scheme}://{parts.netloc}{path or '/v1'}"
