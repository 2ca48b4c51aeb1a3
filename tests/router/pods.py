"""Mock pods, which answer when a test says so. Their sidecars' side of /room is the real one."""

import asyncio
import math
import secrets
import threading
import time
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace

from aiohttp import web

from tie.bench._local import free_port
from tie.prompts._bodies import json_object
from tie.protocol._capacity import CapacityRequest
from tie.scheduling._request import Request
from tie.scheduling.cost._model import Limits, Prompt, StepCosts
from tie.scheduling.engine._planner import Backlog
from tie.sidecar._capacity import CapacityService, EngineCapacity
from tie_proto._tags import tag

BASE = "base"
LOOP = asyncio.new_event_loop()
threading.Thread(target=LOOP.run_forever, daemon=True).start()


def start(coroutine):
    return asyncio.run_coroutine_threadsafe(coroutine, LOOP)


@dataclass(eq=False)
class Seen:
    path: str
    headers: dict
    body: bytes
    done: asyncio.Event = field(default_factory=asyncio.Event)

    @cached_property
    def fields(self):
        return json_object(self.body) or {}

    @property
    def text(self):
        return self.fields["messages"][-1]["content"]


class Pod:
    """`sidecar` is "current", "released" (which has no /room) or "absent"."""

    def __init__(self, slots=1, sidecar="current", host="127.0.0.1"):
        self.slots, self.sidecar, self.host = slots, sidecar, host
        self.port, self.sidecar_port = free_port(), free_port()
        self.address = f"{host}:{self.port}"
        self.seen, self.in_hand, self.most_in_hand = [], [], 0
        self.holding, self.healthy, self.status = True, True, 200
        #: A request shows in the sidecar's reports only this much later.
        self.report_lag = self.stalled_seconds = 0.0
        self.costs, self.health_lag = StepCosts(), 0.0
        #: Each adapter's path, and the ids of the responses that it has stored.
        self.adapters, self.max_loras, self.stored = {}, 0, set()
        #: None without vLLM's routes for sleep.
        self.asleep = None
        #: Gives the status that a request fails with, or "reset", after this many seconds.
        self.fails, self.fails_after = lambda seen: None, 0.0
        #: What a request gets once it has been held.
        self.late_status = 200
        self._since, self._desk, self._runner = {}, CapacityService(), None

    @property
    def texts(self):
        return [seen.text for seen in self.seen]

    def up(self):
        start(self._listen()).result()
        return self

    def die(self):
        """As a killed process does, it cuts its connections with no answer."""
        if self._runner:
            start(self._die()).result()

    def finish(self, count=1):
        for seen in [seen for seen in self.in_hand if not seen.done.is_set()][:count]:
            start(self._finish(seen)).result()

    def flow(self):
        """Answers all that it has, and from now on at once."""
        self.holding = False
        self.finish(len(self.seen))

    async def _finish(self, seen):
        seen.done.set()

    async def _listen(self):
        app = web.Application(client_max_size=2**27)
        app.router.add_get("/health", self._health)
        app.router.add_options("/health", self._health)
        app.router.add_get("/v1/models", self._models)
        app.router.add_get("/is_sleeping", self._is_sleeping)
        app.router.add_post("/{verb:sleep|wake_up}", self._sleep)
        app.router.add_post("/v1/{verb:load|unload}_lora_adapter", self._load)
        app.router.add_get("/v1/realtime", self._websocket)
        app.router.add_post("/room", self._room)
        app.router.add_get("/pressure", self._pressure)
        app.router.add_route("*", r"/{path:[\s\S]*}", self._answer)
        self._runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.1)
        await self._runner.setup()
        for port in (self.port, *([self.sidecar_port] if self.sidecar != "absent" else [])):
            await web.TCPSite(self._runner, self.host, port, backlog=8192).start()

    async def _die(self):
        runner, self._runner = self._runner, None
        for site in runner.sites:
            await site.stop()
        for connection in runner.server.connections:
            if connection.transport:
                connection.transport.abort()
        await runner.cleanup()

    async def _health(self, _):
        await asyncio.sleep(self.health_lag)
        return web.Response(status=200 if self.healthy else 503)

    async def _models(self, _):
        cards = [{"id": name, "root": path, "parent": BASE} for name, path in self.adapters.items()]
        listing = {"object": "list", "data": [{"id": BASE, "parent": None}, *cards]}
        return web.json_response(listing, headers={"x-pod": self.address})

    async def _is_sleeping(self, _):
        status = 404 if self.asleep is None else 200
        return web.json_response({"is_sleeping": self.asleep}, status=status)

    async def _sleep(self, request):
        self.asleep = request.match_info["verb"] == "sleep"
        return web.Response()

    async def _load(self, request):
        asked, is_load = await request.json(), request.match_info["verb"] == "load"
        if self.status != 200:
            return web.Response(status=self.status, text="failed")
        if (asked["lora_name"] in self.adapters) == is_load:
            return web.Response(status=400 if is_load else 404)
        if is_load:
            self.adapters[asked["lora_name"]] = asked["lora_path"]
        else:
            del self.adapters[asked["lora_name"]]
        return web.Response(text="Success")

    async def _websocket(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        async for message in socket:
            await socket.send_str(message.data.upper())
        return socket

    def _reported(self):
        return [at for at in self._since.values() if at <= time.monotonic() - self.report_lag]

    async def _room(self, request):
        if self.sidecar == "released":
            raise web.HTTPNotFound
        question = CapacityRequest.model_validate_json(await request.read())
        planner = SimpleNamespace(waiting={}, running=self._reported())
        planner.backlog = lambda now: Backlog()
        engine = EngineCapacity(Limits(self.slots), math.inf, planner, self.max_loras)
        engine = engine._replace(stalled_seconds=self.stalled_seconds)
        answer = self._desk.answer(question, [engine], self.costs, time.monotonic())
        return web.json_response(text=answer.model_dump_json())

    async def _pressure(self, _):
        running = len(self._reported())
        return web.json_response(
            {"version": 1, "slots": self.slots, "waiting_requests": 0, "running_requests": running}
        )

    def _lacks(self, seen):
        stored = seen.path.partition("/v1/responses/")[2].removesuffix("/cancel")
        stored = stored or seen.fields.get("previous_response_id")
        is_served = seen.fields.get("model", BASE) in (BASE, *self.adapters)
        return not is_served or (stored and stored not in self.stored)

    async def _answer(self, request):
        seen = Seen(request.path, request.headers, await request.read())
        self.seen.append(seen)
        if self.status != 200:
            return web.Response(status=self.status, text="failed")
        if failure := self.fails(seen):
            await asyncio.sleep(self.fails_after)
            if failure == "reset":
                request.transport.abort()
            return web.Response(status=500 if failure == "reset" else failure, text="failed")
        if self._lacks(seen):
            return web.Response(status=404)
        self.in_hand.append(seen)
        self._since[seen] = time.monotonic()
        self.most_in_hand = max(self.most_in_hand, len(self.in_hand))
        response = web.StreamResponse(headers={"x-pod": self.address})
        if seen.path == "/v1/responses":
            response.headers["x-id"] = name = seen.fields.get("request_id", secrets.token_hex())
            self.stored.add(name)
        try:
            if b'"stream": true' in seen.body:
                await response.prepare(request)
                await response.write(b"begun ")
            while self.asleep:
                await asyncio.sleep(0.05)
            if self.holding and request.method == "POST":
                await seen.done.wait()
        finally:
            self.in_hand.remove(seen)
            del self._since[seen]
        if self.late_status != 200:
            return web.Response(status=self.late_status, text="failed")
        finished = Request(1, 0, 100, Prompt(10), generated=77)
        self._desk.finished(finished, tag(request.headers.get("x-request-id", "")), complete=True)
        await response.prepare(request)
        await response.write_eof(b"done")
        return response
