"""Clients that check every answer token by token."""

import asyncio
import json
import random
import time
from collections import Counter
from itertools import count
from typing import NamedTuple

import aiohttp

from tests.engine.api import exactly
from tests.support.needs import cached
from tie.router._constants import TENANT_HEADER
from tie.scheduling._objective import Objective

#: One tenant sends most of the requests.
TENANTS = {"batch": 12, "chat": 4, "search": 2, "quiet": 1, "": 1}
#: The others have the model's objective.
OBJECTIVES = {"batch": Objective(120), "chat": Objective(1, 0.03)}
#: A request that takes this long has hung.
_HUNG_SECONDS = 300


class Plan(NamedTuple):
    name: str
    tenant: str
    messages: list
    length: int
    stream: bool
    #: When its client hangs up, if it is one that does.
    patience: float | None


class Load:
    def __init__(self, url, seed, clients=48, characters=1000, longest=300, turns=1, objectives=()):
        """Each client holds conversations of up to `turns` turns, one after another."""
        rows = cached("data/test.jsonl").read_text().splitlines()
        self._prompts = [json.loads(row)["prompt"][:characters] for row in rows]
        self._url, self._rng = f"{url}/v1/chat/completions", random.Random(seed)
        self._clients, self._longest, self._numbers = clients, longest, count()
        self._turns, self._objectives = turns, dict(objectives)
        self.counts, self.answered_by_tenant = Counter(), Counter()
        self.wrong = []
        #: When each request was sent, when its body began and when that ended, by its id.
        self.answered = {}
        #: The error of each request that got one, by its id.
        self.failed = {}

    async def send(self, requests):
        end = self.counts["sent"] + requests
        await self.send_while(lambda: self.counts["sent"] < end)

    async def send_while(self, wanted):
        connector = aiohttp.TCPConnector(limit=0, force_close=True)
        timeout = aiohttp.ClientTimeout(total=None)
        async with aiohttp.ClientSession(connector=connector, timeout=timeout) as session:

            async def client():
                messages = []
                while wanted():
                    if len(messages) >= self._turns or self._rng.random() < 1 / self._turns:
                        messages = []
                    messages.append({"role": "user", "content": self._rng.choice(self._prompts)})
                    await self._one(session, self._plan(messages))

            await asyncio.gather(*(client() for _ in range(self._clients)))

    def _plan(self, messages):
        rng = self._rng
        return Plan(
            name=f"soak-{next(self._numbers)}",
            tenant=rng.choices(list(TENANTS), list(TENANTS.values()))[0],
            messages=messages,
            length=rng.randint(1, self._longest),
            stream=rng.random() < 0.5,
            patience=rng.uniform(0, 1.5) if rng.random() < 0.1 else None,
        )

    async def _one(self, session, plan):
        self.counts["sent"] += 1
        body = {"messages": plan.messages, "stream": plan.stream, "return_token_ids": True}
        headers = {"X-Request-Id": plan.name, TENANT_HEADER: plan.tenant}
        headers |= self._objectives.get(plan.tenant, Objective()).headers(waited=0)
        sent = time.monotonic()
        try:
            async with (
                asyncio.timeout(plan.patience or _HUNG_SECONDS),
                session.post(self._url, json=body | exactly(plan.length), headers=headers) as reply,
            ):
                start, began = await reply.content.readany(), time.monotonic()
                text = (start + await reply.content.read()).decode()
        except TimeoutError:
            if plan.patience:
                self.counts["cancelled"] += 1
            else:
                self.wrong.append(f"{plan.name} hung")
        except aiohttp.ClientError as error:
            self.failed[plan.name] = repr(error)
        else:
            if reply.status != 200 or '{"error":' in text:
                self.failed[plan.name] = f"{reply.status}: {text[-200:]}"
            else:
                self.answered[plan.name] = sent, began, time.monotonic()
                self._check(plan, text)

    def _check(self, plan, text):
        lines = [line[6:] for line in text.split("\n\n")][:-2] if plan.stream else [text]
        chunks = list(map(json.loads, lines))
        choices = [chunk["choices"][0] for chunk in chunks]
        got = (
            {chunk["id"] for chunk in chunks},
            sum(len(choice.get("token_ids") or ()) for choice in choices),
            [choice["finish_reason"] for choice in choices if choice["finish_reason"]],
        )
        self.counts["answered"] += 1
        self.answered_by_tenant[plan.tenant] += 1
        if got != (wanted := ({f"chatcmpl-{plan.name}"}, plan.length, ["stop"])):
            self.wrong.append(f"asked for {wanted}, and got {got}")
