"""Clients that check every answer token by token."""

import asyncio
import json
from collections import Counter

import aiohttp

from tests.engine.api import exactly

CLIENTS = 48


class Load:
    def __init__(self, url, prompts, rng):
        self._url, self._prompts, self._rng = f"{url}/v1/chat/completions", prompts, rng
        self.counts = Counter()
        self.wrong = []

    async def send(self, count):
        plans = iter([self._plan() for _ in range(count)])
        connector = aiohttp.TCPConnector(limit=0, force_close=True)
        async with aiohttp.ClientSession(connector=connector) as session:

            async def client():
                for plan in plans:
                    await self._one(session, *plan)

            await asyncio.gather(*(client() for _ in range(CLIENTS)))

    def _plan(self):
        rng = self._rng
        patience = rng.uniform(0, 1.5) if rng.random() < 0.1 else None
        return rng.choice(self._prompts), rng.randint(1, 300), rng.random() < 0.5, patience

    async def _one(self, session, prompt, length, stream, patience):
        messages = [{"role": "user", "content": prompt}]
        body = {"messages": messages, "stream": stream, "return_token_ids": True, **exactly(length)}
        try:
            async with (
                asyncio.timeout(patience),
                session.post(self._url, json=body, raise_for_status=True) as response,
            ):
                text = await response.text()
        except TimeoutError:
            if patience is None:
                raise
            self.counts["cancelled"] += 1
            return
        chunks = [line[6:] for line in text.split("\n\n")][:-2] if stream else [text]
        choices = [json.loads(chunk)["choices"][0] for chunk in chunks]
        tokens = sum(len(choice.get("token_ids") or ()) for choice in choices)
        endings = [choice["finish_reason"] for choice in choices if choice["finish_reason"]]
        self.counts["answered"] += 1
        if (tokens, endings) != (length, ["stop"]):
            self.wrong.append(f"asked for {length} tokens, and got {tokens} ending in {endings}")
