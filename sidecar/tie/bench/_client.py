"""Sends requests to an OpenAI-compatible server on a timetable, and times the answers."""

import asyncio
import json
import math
import os
import re
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple, Protocol, TypeVar

import aiohttp
import numpy as np

from tie._errors import TieError
from tie.files._rows import Row
from tie.files._trace import lengths
from tie.simulator._outcome import Outcome

Body = dict[str, Any]
#: By a request's number: that of the request whose answer it waits for, and the pause after it.
Follows = Mapping[int, tuple[int, float]]
_T = TypeVar("_T")


class Bodies(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, number: int, /) -> Body: ...


def forced_length(length: int, eos_token_id: int) -> Body:
    """Makes vLLM stop after exactly `length` tokens while `max_tokens` gives nothing away."""
    return {"min_tokens": length - 1, "logit_bias": {str(eos_token_id): 100}}


def bodies(rows: Sequence[Row], max_tokens: int, eos_token_id: int | None = None) -> list[Body]:
    """With `eos_token_id`, each answer is forced to its row's length."""
    requests = [row.chat() | {"max_tokens": row.max_tokens or max_tokens} for row in rows]
    if eos_token_id is not None:
        for body, length in zip(requests, lengths(rows, max_tokens), strict=True):
            body.update(unparsed(body) | forced_length(length, eos_token_id), temperature=0)
    return requests


def unparsed(body: Body) -> Body:
    """vLLM then shows the model the tools, but needs no parser for calls and forces none."""
    return body | {"tool_choice": "none"} if "tools" in body else body


def send(
    url: str,
    bodies: Bodies,
    arrivals: Sequence[float],
    on_answer: Callable[[], None] = lambda: None,
    follows: Follows | None = None,
) -> Outcome:
    """Any failed request fails the run, since figures without it would flatter the server."""
    return _run(url, lambda client: _send_all(client, bodies, arrivals, on_answer, follows or {}))


def context_of(url: str) -> float:
    """The most tokens that a request may have, if the server says."""

    async def read(client: Client) -> float:
        return client.context

    return _run(url, read)


def _run(url: str, task: Callable[["Client"], Coroutine[Any, Any, _T]]) -> _T:
    async def with_client() -> _T:
        async with connected(url.rstrip("/").removesuffix("/v1")) as client:
            return await task(client)

    try:
        return asyncio.run(with_client())
    except (aiohttp.ClientError, OSError) as error:
        raise TieError(f"{url}: {type(error).__name__}: {error}") from error
    except (LookupError, TypeError, ValueError) as error:
        raise TieError(f"{url} does not answer as an OpenAI server does: {error!r}") from error


class RequestTiming(NamedTuple):
    """Times are seconds from the client's start."""

    arrived: float
    first_token: float
    finished: float
    length: int
    prompt_tokens: int


def outcome(answers: Sequence[RequestTiming]) -> Outcome:
    return Outcome(*map(np.array, zip(*answers, strict=True)))


class Client:
    def __init__(self, session: aiohttp.ClientSession, root: str, card: Body) -> None:
        self.start, self.context = time.monotonic(), float(card.get("max_model_len") or math.inf)
        self._session, self._root, self._model = session, root, card["id"]

    async def ask(
        self, body: Body, due: float, number: int = 0, headers: Mapping[str, str] | None = None
    ) -> RequestTiming:
        """Timed from when it was due: a client that falls behind must not hide the delay."""
        body = {"model": self._model, **body}
        url = f"{self._root}/v1/{'completions' if 'prompt' in body else 'chat/completions'}"
        first, length, prompt = await _stream(self._session, url, body, number, headers)
        return RequestTiming(due, first - self.start, time.monotonic() - self.start, length, prompt)


@asynccontextmanager
async def connected(root: str) -> AsyncIterator[Client]:
    key = os.environ.get("OPENAI_API_KEY")
    async with aiohttp.ClientSession(
        # A connection each: a kept-alive one may be closed by the server just as it is reused.
        connector=aiohttp.TCPConnector(limit=0, force_close=True),
        timeout=aiohttp.ClientTimeout(sock_connect=60),
        headers={"Authorization": f"Bearer {key}"} if key else {},
    ) as session:
        async with session.get(f"{root}/v1/models", raise_for_status=True) as response:
            card = dict((await response.json())["data"][0])
        yield Client(session, root, card)


async def _send_all(
    client: Client,
    bodies: Bodies,
    arrivals: Sequence[float],
    on_answer: Callable[[], None],
    follows: Follows,
) -> Outcome:
    async def one(number: int) -> RequestTiming:
        due = arrivals[number]
        if number in follows:
            before, pause = follows[number]
            due = (await tasks[before]).finished + pause
        await asyncio.sleep(client.start + due - time.monotonic())
        answer = await client.ask(bodies[number], due, number)
        on_answer()
        return answer

    tasks: list[asyncio.Task[RequestTiming]] = [
        asyncio.create_task(one(number)) for number in range(len(bodies))
    ]
    return outcome(await asyncio.gather(*tasks))


async def _stream(
    session: aiohttp.ClientSession,
    url: str,
    body: Body,
    number: int,
    headers: Mapping[str, str] | None,
) -> tuple[float, int, int]:
    """When the first token came, how many there were, and how many the prompt had."""
    body = {**body, "stream": True, "stream_options": {"include_usage": True}}
    first, tail = 0.0, b""
    async with session.post(url, json=body, headers=headers) as response:
        if response.status != 200:
            cause = (await response.text())[:300]
            raise TieError(f"request {number + 1} got status {response.status}: {cause}")
        # Only the end is parsed, because the client may share its cores with the server.
        async for chunk in response.content.iter_any():
            tail = tail[-4096:] + chunk
            if not first and b"data:" in tail:  # Comments may keep the connection alive before it.
                first = time.monotonic()
    if re.search(rb'"finish_reason":\s*"abort"', tail):
        raise TieError(f"request {number + 1} was aborted by the server")
    events = [line[5:].strip() for line in tail.splitlines() if line.startswith(b"data:")]
    last = json.loads(events[-2]) if events[1:] and events[-1] == b"[DONE]" else {}
    if "error" in last:
        raise TieError(f"request {number + 1} failed in mid-answer: {str(last['error'])[:300]}")
    if not (usage := last.get("usage")):
        raise TieError(f"request {number + 1} ended without a count of its tokens")
    return first, max(1, usage["completion_tokens"]), usage.get("prompt_tokens") or 0
