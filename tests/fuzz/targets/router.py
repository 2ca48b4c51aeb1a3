"""What a picker reads from clients and sidecars, and a sidecar from pickers."""

import asyncio
import json

from tests.fuzz import mutations, picker
from tests.fuzz.harness import Refused, Target
from tests.fuzz.server import Server, reply
from tests.prompts.bodies import BODIES
from tie.prompts._bodies import read
from tie.prompts._conversation import WINDOW_CHARS
from tie.protocol._capacity import CapacityRequest
from tie.router._reader import INLINE_BYTES, Reader
from tie.router.replicas._client import Client
from tie.router.replicas._reports import Reports
from tie.scheduling.fleet._leases import LeaseRequest
from tie.sidecar._capacity import CapacityService

_USUAL_ASK = read("/v1/completions", b'{"prompt": "Why?", "model": "sql"}')
_QUESTION = {"picker": "a", "held": 0.5, "requests": 3, "wants_more": True, "since": 7}
_QUESTION["adapters"] = ["sql"]
_ANSWER = {
    "slots": 2,
    "kv_tokens": 50_000.0,
    "step_tokens": 2048.0,
    "costs": [0.02, 1e-4, 1e-4],
    "requests": 2,
    "wanted_kv_tokens": 900.0,
    "unread_tokens": 10.0,
    "cache_demand": 1.5,
    "stalled_seconds": 0.25,
    "share": 1.0,
    "others_requests": 0,
    "finished": 9,
    "finishes": [[1, 20, 16, 150, True], [99, 30, 0, 400, False]],
    "max_loras": 1,
    "adapters": {"sql": False},
}
_OLDER_PRESSURE = {"version": 1, "slots": 2, "waiting_requests": 1, "running_requests": 2}


class _Pages(Target):
    """An input is a path and a page of JSON."""

    pages = ()

    @property
    def seeds(self):
        return [(path, json.dumps(page).encode()) for path, page in self.pages]

    def mutate(self, rng, seed):
        others = [page for _, page in self.pages]
        return seed[0], mutations.document(rng, json.loads(seed[1]), others)


class Bodies(_Pages):
    share = 0.5
    pages = BODIES

    def __init__(self, folder):
        self._run, self._reader = asyncio.Runner().run, Reader()
        # Its process starts now, so as not to inherit one input's caps for life.
        assert self._run(self._read("/v1/completions", b'{"prompt": "a"}'.ljust(2 * INLINE_BYTES)))

    def check(self, request):
        if (ask := read(*request)) is None:
            raise Refused
        self._run(self._check(request, ask))

    async def _read(self, path, body):
        return await self._reader.read(path, body, asyncio.Future())

    async def _check(self, request, ask):
        if len(request[1]) > INLINE_BYTES:
            assert await self._read(*request) == ask
        assert len(ask.text) <= WINDOW_CHARS and ask.text.encode().decode() == ask.text
        counts = ask.tokens, ask.samples, ask.max_tokens or 1, 1 + abs(ask.priority)
        assert all(type(count) is int and 1 <= count <= 2**32 for count in counts)
        assert ask.max_tokens or not ask.runs_to_limit
        picker.serve([_USUAL_ASK, ask, ask, _USUAL_ASK])


class RoomAnswers(_Pages):
    share = 0.5
    pages = (("/room", _ANSWER),) * 3 + (("/pressure", _OLDER_PRESSURE),)

    def __init__(self, folder):
        self._server = Server()

    @property
    def seeds(self):
        return [(path, page, reply(page)) for path, page in super().seeds]

    def mutate(self, rng, seed):
        path, page = super().mutate(rng, seed)
        return path, page, reply(page, rng)

    def check(self, served):
        self._server.replies = {served[0]: served[2]}
        asyncio.run(self._check(self._server.address))

    async def _check(self, sidecar):
        report, finishes = await Reports(client := Client(), sidecar, "a").next(
            LeaseRequest(0.5, 3, True)
        )
        await client.close()
        if not (report or finishes):
            raise Refused
        picker.serve([_USUAL_ASK] * 5, report, finishes)


class RoomQuestions(_Pages):
    pages = (("/room", _QUESTION),)

    def check(self, request):
        try:
            question = CapacityRequest.model_validate_json(request[1])
        except ValueError:
            raise Refused from None
        desk, usual = CapacityService(), CapacityRequest(**_QUESTION | {"picker": "usual"})
        pickers = question, question.model_copy(update={"picker": "twin"}), usual
        shares = [desk.answer(each, [], None, now=0).share for each in pickers]
        assert sum(shares) <= 1 + 1e-9
        assert desk.answer(usual, [], None, now=60).share == 1
