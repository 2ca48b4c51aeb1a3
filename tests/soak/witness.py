"""Middleware for vLLM that writes down which requests this very process began to answer.

It can also be switched to fail or ignore them, while the health checks pass.
"""

import asyncio
import os
from pathlib import Path

from starlette.responses import PlainTextResponse

SUFFIX = ".answered"


def switch(folder, pid, fault):
    """The `tie serve` with this pid has the fault for as long as this file exists."""
    return Path(folder, f"{pid}.{fault}")


class Witness:
    """Its file is named after the pid of its `tie serve`, and has a request id a line."""

    def __init__(self, app):
        self._app, folder, pid = app, os.environ["WITNESS_FOLDER"], os.getppid()
        self._file = Path(folder, f"{pid}{SUFFIX}").open("ab", buffering=0)  # noqa: SIM115
        self._fail, self._mute = switch(folder, pid, "fail"), switch(folder, pid, "mute")

    async def __call__(self, scope, receive, send):
        app, name = self._app, dict(scope.get("headers", ())).get(b"x-request-id")
        while name and self._mute.exists():
            await asyncio.sleep(0.1)
        if name and self._fail.exists():
            await asyncio.sleep(0.2)
            app = PlainTextResponse("injected", 500)

        async def hearing():
            nonlocal name
            if (message := await receive())["type"] == "http.disconnect":
                name = None
            return message

        async def noting(message):
            if name and message["type"] == "http.response.start" and message["status"] == 200:
                self._file.write(name + b"\n")
            await send(message)

        await app(scope, hearing, noting)
