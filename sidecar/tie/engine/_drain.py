"""Let a pod finish its requests before vLLM is told to stop.

After SIGTERM vLLM still accepts requests, and answers them as aborted. A client that holds a
connection open keeps sending to a pod that has left its Service, so waiting is not enough either.
`Drain`, passed to vLLM as `--middleware`, asks such clients to reconnect. Running this module, as
the pod's preStop hook does, returns once the server has gone quiet.
"""

import asyncio
import http.client
import sys
import time
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

PATH = "/tie/drain"
# Longer than vLLM keeps an idle connection (5 s), and than proxies take to drop an endpoint.
QUIET_SECONDS = 6.0


class Drain:
    def __init__(self, app: Callable[[Message, Receive, Send], Awaitable[None]]) -> None:
        self._app = app
        self._draining = False
        self._in_flight = 0
        self._last_active = 0.0

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
        elif scope["path"] == PATH and (scope.get("client") or [""])[0] == "127.0.0.1":
            await self._wait_until_quiet()
            await _answer(send, 204)
        elif scope["path"] == "/health" and self._draining:
            # With no other pod, kube-proxy keeps sending to a stopping one for as long as it is
            # ready, and it would never go quiet. The kubelet has ended the liveness probe by now,
            # except on a leader that drains for its worker. That one is probed at /ping.
            await _answer(send, 503)
        else:  # A WebSocket session is one request, for as long as it is open.
            self._in_flight += 1
            try:
                await self._app(scope, receive, self._closing(send))
            finally:
                self._in_flight -= 1
                if scope.get("method") != "GET":  # Scrapes go on to the end.
                    self._last_active = time.monotonic()

    def _closing(self, send: Send) -> Send:
        async def send_closing(message: Message) -> None:
            if self._draining and message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), (b"connection", b"close")]
            await send(message)

        return send_closing

    async def _wait_until_quiet(self) -> None:
        self._draining = True
        self._last_active = time.monotonic()
        while self._in_flight or time.monotonic() - self._last_active < QUIET_SECONDS:
            await asyncio.sleep(QUIET_SECONDS / 30)


async def _answer(send: Send, status: int) -> None:
    await send({"type": "http.response.start", "status": status})
    await send({"type": "http.response.body"})


def wait_for_drain(port: int) -> None:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        connection.request("GET", PATH)
        connection.getresponse()
    except ConnectionError:
        pass  # Still loading, or gone already: there is nothing to drain.
    finally:
        connection.close()


if __name__ == "__main__":
    wait_for_drain(int(sys.argv[1]))
