"""Takes a request's own objective from its headers to the scheduler, which is another process."""

import time
from contextvars import ContextVar
from typing import Any

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from tie._errors import TieError
from tie.scheduling._objective import WAITED_HEADER, Objective, seconds_in

#: vLLM hands a request's trace headers to its scheduler untouched, and no client can set this one.
_KEY = "tie-objective"
_MAX_DELAY_SECONDS = 60.0

_asked: ContextVar[str] = ContextVar(_KEY, default="")


class ReadObjective:
    """For `--middleware`, which reaches every API server's process."""

    def __init__(self, app: ASGIApp) -> None:
        from vllm.v1.engine.input_processor import InputProcessor

        self._app, assign_id = app, InputProcessor.assign_request_id

        def label(request: Any) -> None:
            """vLLM calls this once for each request, in the task that serves it."""
            if text := _asked.get():
                request.trace_headers = {**(request.trace_headers or {}), _KEY: text}
            assign_id(request)

        InputProcessor.assign_request_id = staticmethod(label)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app, text = self._app, ""
        if scope.get("method") == "POST":
            try:
                objective = Objective.from_headers(headers := Headers(scope=scope))
                if (waited := seconds_in(headers, WAITED_HEADER)) or objective.is_set:
                    text = " ".join(map(repr, (*objective, waited)))
            except TieError as error:
                body = {"message": str(error), "type": "BadRequestError", "param": None}
                app = JSONResponse({"error": {**body, "code": 400}}, 400)
        _asked.set(text)
        await app(scope, receive, send)


def own_objective(request: Any) -> Objective:
    return Objective(*_numbers(request)[:2])


def delay(request: Any) -> float:
    """In a router and in the API server. That clock may be another machine's, so it is bounded."""
    here = min(max(time.time() - float(request.arrival_time), 0.0), _MAX_DELAY_SECONDS)
    return here + sum(_numbers(request)[2:])


def _numbers(request: Any) -> list[float]:
    return [float(word) for word in (request.trace_headers or {}).get(_KEY, "").split()]
