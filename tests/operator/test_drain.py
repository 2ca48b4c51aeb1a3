import asyncio
import subprocess
import sys

import pytest

from tie.bench._local import free_port
from tie.engine import _drain


def test_the_drain_waits_for_requests_and_asks_clients_to_reconnect(monkeypatch):
    monkeypatch.setattr(_drain, "QUIET_SECONDS", 0)

    async def scenario():
        finish = asyncio.Event()

        async def vllm(scope, receive, send):
            await send({"type": "http.response.start", "status": 200, "headers": []})
            if scope["method"] == "POST":
                await finish.wait()

        async def call(method, path, client="10.0.0.1"):
            sent = []

            async def send(message):
                sent.append(message)

            scope = {"type": "http", "method": method, "path": path, "client": (client, 1)}
            await app(scope, None, send)
            return sent[0]

        app = _drain.Drain(vllm)
        await call("GET", "/tie/drain")
        assert (await call("GET", "/health"))["headers"] == [], "only the pod itself can drain"

        request = asyncio.create_task(call("POST", "/v1/completions"))
        drain = asyncio.create_task(call("GET", "/tie/drain", client="127.0.0.1"))
        await asyncio.sleep(0.05)
        assert not drain.done()
        assert (await call("GET", "/metrics"))["headers"] == [(b"connection", b"close")]
        assert (await call("GET", "/health"))["status"] == 503
        finish.set()
        assert ((await request)["status"], (await drain)["status"]) == (200, 204)

    asyncio.run(scenario())


@pytest.mark.parametrize("kind", [{"type": "websocket"}, {"type": "http", "method": "GET"}])
def test_the_drain_waits_for_a_session_or_a_resumed_stream(kind, monkeypatch):
    monkeypatch.setattr(_drain, "QUIET_SECONDS", 0)

    async def scenario():
        hang_up = asyncio.Event()
        app = _drain.Drain(lambda *_: hang_up.wait())
        session = asyncio.create_task(app(kind | {"path": "/v1/realtime"}, None, None))
        hook = {"type": "http", "method": "GET", "path": "/tie/drain", "client": ("127.0.0.1", 1)}
        drain = asyncio.create_task(app(hook, None, lambda _: asyncio.sleep(0)))
        await asyncio.sleep(0.05)
        assert not drain.done()
        hang_up.set()
        await asyncio.gather(session, drain)

    asyncio.run(scenario())


def test_a_server_that_is_still_loading_is_not_waited_for():
    hook = [sys.executable, "-m", _drain.__name__, str(free_port())]
    assert subprocess.run(hook, timeout=60).returncode == 0
