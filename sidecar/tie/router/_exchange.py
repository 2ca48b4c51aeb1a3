"""One attempt at a request: where it goes or what it is answered, and what comes of that."""

import re
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from tie._errors import TieError
from tie.prompts._bodies import ParsedRequest, json_object, name
from tie.router import _responses, _routes
from tie.router._admission import Admission
from tie.router._constants import (
    ATTEMPT_HEADER,
    MAX_ATTEMPTS,
    MAX_BODY_BYTES,
    POD_FAILURES,
    REQUEST_HEADER,
)
from tie.router._dispatcher import Dispatcher, RoutedRequest
from tie.router._metrics import PickerMetrics
from tie.router._reader import INLINE_BYTES, Reader
from tie.router._responses import Reply
from tie.router._retries import Attempts
from tie.router.extproc._stream import STREAM_ENDS, Stream
from tie.router.replicas._cors import Cors, with_cors
from tie.router.replicas._fan_out import FanOut, new_response_id
from tie.router.replicas._pods import Pods
from tie.scheduling._objective import TTFT_HEADERS, Objective
from tie.scheduling.fleet._placement import Binding
from tie_proto._tags import tag
from tie_proto._transport import RETRY_HEADER

_EARLY_ATTEMPTS = [str(attempt) for attempt in range(1, MAX_ATTEMPTS)]
#: To give a body an id, the picker has to send all of it back.
_MAX_NAMED_BYTES = 2 * 2**20
_FIRST_FIELD = re.compile(rb'\s*\{(?=\s*")')


@dataclass(frozen=True)
class Parts:
    admission: Admission
    dispatcher: Dispatcher
    reader: Reader
    metrics: PickerMetrics
    pods: Pods
    fan_out: FanOut
    attempts: Attempts
    cors: Cors


class Exchange:
    def __init__(self, parts: Parts, stream: Stream) -> None:
        self._parts, self._stream, self._head = parts, stream, stream.head
        # Only TIE's own Envoy keeps a client from setting this header.
        self._id = "" if stream.is_from_gateway else stream.head.headers.get(REQUEST_HEADER, "")
        self._history = parts.attempts.earlier(self._id)
        self._tried = self._history.tried
        self._subset = stream.subset and parts.pods.complete(stream.subset)
        self._binding = Binding(self._subset, tried=frozenset(self._tried))
        self._body = b""
        self._parsed: ParsedRequest | None = None
        self._routed: RoutedRequest | None = None
        #: The pod, until it has begun a good answer.
        self._unproven: str | None = None

    async def run(self) -> None:
        try:
            decision = await self._decide()
            await (self._forward(decision) if isinstance(decision, str) else self._answer(decision))
        finally:
            if self._unproven:
                self._parts.pods.doubt(self._unproven)
            if self._routed:
                self._parts.dispatcher.leave(self._routed)

    async def _decide(self) -> str | Reply:
        await self._parts.pods.until_checked()
        admission = self._parts.admission
        is_admitted = admission.admits(self._head)
        if is_admitted and admission.may_wait(self._head):
            return await self._after_waiting()
        decision = await self._at_once() if is_admitted else _responses.UNAUTHORIZED
        self._parts.metrics.count("", "passed" if isinstance(decision, str) else decision.result)
        return decision

    async def _at_once(self) -> str | Reply:
        parts, head = self._parts, self._head
        if _routes.is_broadcast(head.method, head.path):
            return await parts.fan_out.broadcast(head, b"", self._subset)
        is_listing = head.method == "GET" and head.path.endswith(_routes.MODELS)
        if is_listing and (models := await parts.fan_out.models(head, self._subset)):
            return models
        if head.method == "OPTIONS" and (origin := head.headers.get("origin")):
            await parts.cors.policy(origin, parts.pods.up())
        await self._follow_state(_routes.response_id(head.method, head.path))
        return parts.dispatcher.any_pod(self._binding) or parts.admission.with_no_pod(head)

    async def _after_waiting(self) -> str | Reply:
        parts, head = self._parts, self._head
        if (body := await self._stream.body()) is None:
            return _responses.too_large(MAX_BODY_BYTES)
        try:
            objective = Objective.from_headers(head.headers)
        except TieError as error:
            parts.metrics.count(parts.admission.tenant(head), "bad_header")
            return _responses.bad_header(str(error))
        self._routed = routed = RoutedRequest(parts.admission.tenant(head), objective)
        routed.delay = routed.arrived_at - self._history.arrived_at
        routed.is_last_attempt = head.headers.get(ATTEMPT_HEADER) not in _EARLY_ATTEMPTS
        parts.dispatcher.hold(routed, len(body))
        if route := _routes.queued_route(head.method, head.path):
            self._parsed = await parts.reader.read(route, body, routed.decision)
        if parsed := self._parsed:
            self._body = body if route == _routes.RESPONSES else b""
            self._binding = self._binding._replace(model=parsed.model)
            await self._follow_state(parsed.previous_response_id)
            priority = parts.admission.priority(head, parsed.priority)
            parts.dispatcher.queue_up(routed, parsed._replace(priority=priority), self._binding)
        else:
            model = (json_object(body[:INLINE_BYTES]) or {}).get("model")
            self._binding = self._binding._replace(model=name(model))
            await self._follow_state(_routes.response_id(head.method, head.path))
            parts.dispatcher.pass_on(routed, self._binding)
        decision = await self._stream.wait_for(routed.decision)
        is_broadcast = not parsed and _routes.is_broadcast(head.method, head.path)
        if is_broadcast and isinstance(decision, str):
            return await parts.fan_out.broadcast(head, body, self._subset)
        return decision

    async def _follow_state(self, response_id: str) -> None:
        """Binds the request to the pod that has stored this response."""
        pod = response_id and await self._parts.fan_out.holder(response_id, self._head)
        if pod and (self._subset is None or pod in self._subset):
            self._binding = self._binding._replace(subset=frozenset([pod]))

    async def _answer(self, reply: Reply) -> None:
        # vLLM checks the key before it gets to CORS.
        if (origin := self._head.headers.get("origin")) and reply.status != 401:
            policy = await self._parts.cors.policy(origin, self._parts.pods.up())
            reply = await with_cors(policy, self._head, reply)
        await self._stream.answer(reply)

    async def _forward(self, pod: str) -> None:
        self._unproven, self._tried[pod] = pod, True
        self._parts.attempts.sent(self._id, self._history)
        await self._stream.send_to(pod, *self._label(pod))
        if self._stream.ends_with_decision:
            self._unproven = None
            if self._routed:
                self._routed.is_detached = True
            return
        if self._routed and self._id and self._parsed and self._binding.subset is None:
            self._routed.recall = partial(self._recall, pod)
        status = await self._stream.status()
        if self._routed:
            self._routed.recall = None
        if not (is_retried := await self._judge(pod, status)):
            self._parts.attempts.forget(self._id)
        await self._stream.let_through({RETRY_HEADER: "1"} if is_retried else {})

    def _label(self, pod: str) -> tuple[dict[str, str], bytes | None]:
        """The headers and the body that make the request known again in its sidecar's report.

        vLLM names a request after its X-Request-Id, but in the Responses API after a field.
        """
        if not (self._parsed and self._routed and self._routed.entry):
            return {}, None
        request_id = self._head.headers.get("x-request-id") or secrets.token_hex(16)
        headers = {} if self._head.headers.get("x-request-id") else {"x-request-id": request_id}
        granted = self._routed.entry.granted
        headers |= granted.headers(time.monotonic() - self._history.arrived_at)
        if granted.ttft > self._routed.objective.ttft:
            # If no deadline is granted, 0 overwrites the client's and asks for nothing.
            headers.setdefault(TTFT_HEADERS[0], "0")
        body, self._body, named = self._body, b"", None
        if body and self._parsed.request_id:
            request_id = self._parsed.request_id
        elif len(body) <= _MAX_NAMED_BYTES and (start := _FIRST_FIELD.match(body)):
            request_id = new_response_id(pod)
            named = b'{"request_id":"%s",%s' % (request_id.encode(), body[start.end() :])
        self._parts.dispatcher.feedback.expect(self._routed.entry, tag(request_id))
        return headers, named

    async def _recall(self, pod: str, at_fault: bool) -> None:
        """Has Envoy drop a request that its pod will not answer, and try it again."""
        self._tried[pod] = at_fault
        with suppress(*STREAM_ENDS):
            await self._stream.answer(_responses.RECALLED)

    async def _judge(self, pod: str, status: int) -> bool:
        """True to have another pod try."""
        parts, head = self._parts, self._head
        if self._routed and self._routed.entry:
            self._routed.entry.failed = status >= 400
        may_retry = head.headers.get(ATTEMPT_HEADER) in _EARLY_ATTEMPTS
        may_retry = may_retry and _routes.is_repeatable(head.method, head.path)
        if status in POD_FAILURES:
            if self._parsed:
                parts.attempts.failed(pod, can_be_proven=bool(self._id))
            return may_retry
        self._unproven, self._tried[pod] = None, False
        if self._parsed and status < 300:
            parts.attempts.succeeded(pod, self._tried)
        return status == 404 and may_retry and await self._is_served_elsewhere(pod)

    async def _is_served_elsewhere(self, pod: str) -> bool:
        """The pod may have lost the model, or another gained it, since they were last asked."""
        if not (model := self._binding.model) or self._binding.subset == frozenset([pod]):
            return False
        serving = await self._parts.pods.refresh()
        if pod in serving and model in (serving[pod].models or ()):
            return False
        return any(one.may_serve(model) for name, one in serving.items() if name not in self._tried)
