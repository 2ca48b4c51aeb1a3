"""Takes a request's own objective from its headers to the scheduler, which is another process."""

import time
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from tie._errors import TieError
from tie.scheduling._objective import Objective

#: vLLM hands a request's trace headers to its scheduler untouched, and no client can set this one.
_KEY = "tie-objective"
_MAX_DELAY_SECONDS = 60.0

_asked: ContextVar[Objective | None] = ContextVar(_KEY, default=None)


class ReadObjective:
    """For `--middleware`, which reaches every API server's process."""

    def __init__(self, app: ASGIApp) -> None:
        from vllm.v1.engine.input_processor import InputProcessor

        self._app, assign_id = app, InputProcessor.assign_request_id

        def label(request: Any) -> None:
            """vLLM calls this once for each request, in the task that serves it."""
            if objective := _asked.get():
                text = " ".join(map(repr, objective))
                request.trace_headers = {**(request.trace_headers or {}), _KEY: text}
            assign_id(request)

        InputProcessor.assign_request_id = staticmethod(label)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app, objective = self._app, Objective()
        if scope.get("method") == "POST":
            try:
                objective = Objective.from_headers(Headers(scope=scope))
            except TieError as error:
                body = {"message": str(error), "type": "BadRequestError", "param": None}
                app = JSONResponse({"error": {**body, "code": 400}}, 400)
        _asked.set(objective if objective.is_set else None)
        await app(scope, receive, send)


def own_objective(request: Any) -> Objective:
    headers: Mapping[str, str] = request.trace_headers or {}
    return Objective(*map(float, headers.get(_KEY, "").split()))


def delay(request: Any) -> float:
    """Since the API server took it. That clock may be another machine's, so this is bounded."""
    return min(max(time.time() - float(request.arrival_time), 0.0), _MAX_DELAY_SECONDS)
