"""One gRPC stream to the sidecar, from hello to its end. Runs on threads of its own."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import grpc

from tie.engine._reporter import Reporter
from tie.engine._request_tracker import Outbox
from tie.scheduling._budget import Pace, Pacing
from tie_proto._transport import MAX_MESSAGE_BYTES
from tie_proto.v1 import scheduler_pb2 as pb
from tie_proto.v1.scheduler_pb2_grpc import SchedulerServiceStub

HEARTBEAT_SECONDS = 0.25
#: So many of the longest prompts, at four bytes a character, still fit in one message.
_EVENTS_PER_REPORT = 48

_log = logging.getLogger("vllm.tie")


class Hold(NamedTuple):
    """Only picks are admitted, and tickets after `heard` with at most `spare_tokens` to read."""

    heard: int
    spare_tokens: float


class Advice(NamedTuple):
    """The sidecar's last word. It is replaced whole, so the step loop needs no lock to read it."""

    as_of: float
    picks: tuple[int, ...] = ()
    max_wait_seconds: float = math.inf
    no_predictor: bool = False
    hold: Hold | None = None
    pacing: Pacing | None = None


class Stream:
    def __init__(
        self,
        address: str,
        reporter: Reporter,
        fallbacks: "deque[pb.FallbackReason]",
    ) -> None:
        self.advice = Advice(as_of=time.monotonic())
        self.answered = False
        self.ended = threading.Event()
        self.failure = pb.FALLBACK_REASON_UNREACHABLE
        self._reporter = reporter
        self._tracker = reporter.tracker
        self._fallbacks = fallbacks
        self._outbox: Outbox = deque()
        self._news = threading.Event()
        # A channel of its own: a shared one would bring gRPC's reconnect back-off, up to 2 minutes.
        options = [
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_retries", 0),
            ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
        ]
        self._channel = grpc.insecure_channel(address, options)
        self._call = SchedulerServiceStub(self._channel).Schedule(self._reports())
        self._listener = threading.Thread(target=self._listen, name="tie-listen", daemon=True)
        self._listener.start()

    def flush(self) -> None:
        """Sends the news now. Without this it goes with the next heartbeat."""
        if self._outbox:
            self._news.set()

    def close(self) -> None:
        self._call.cancel()
        self._listener.join()
        self._tracker.detach()
        self._channel.close()

    def _listen(self) -> None:
        try:
            for response in self._call:
                if not self._can_be_true(response):
                    self.failure = pb.FALLBACK_REASON_NONSENSE
                    return
                hold = response.hold
                self.advice = Advice(
                    response.as_of,
                    tuple(response.picks),
                    response.max_wait_seconds or math.inf,
                    response.no_predictor,
                    Hold(hold.heard, hold.spare_tokens) if response.HasField("hold") else None,
                    _pacing(response.pacing) if response.HasField("pacing") else None,
                )
                if not self.answered:
                    # Only now: a sidecar that is absent or frozen is not worth decoding for.
                    self._tracker.attach(self._outbox)
                    self.answered = True
                    self._news.set()
        except grpc.RpcError as error:
            if error.code() in (grpc.StatusCode.INTERNAL, grpc.StatusCode.RESOURCE_EXHAUSTED):
                self.failure = pb.FALLBACK_REASON_NONSENSE
            _log.debug("The stream to TIE's sidecar ended: %s", error.code())
        finally:
            self.ended.set()
            self._news.set()

    def _can_be_true(self, response: pb.ScheduleResponse) -> bool:
        picks = set(response.picks)
        return (
            0 < response.as_of <= time.monotonic()
            and response.max_wait_seconds >= 0
            and len(picks) == len(response.picks)
            and 0 not in picks
            and max(picks, default=0) <= self._tracker.issued
            and response.hold.heard <= self._tracker.issued
            and (not response.HasField("pacing") or _is_usable(response.pacing))
        )

    def _reports(self) -> Iterator[pb.ScheduleRequest]:
        yield pb.ScheduleRequest(sent_at=time.monotonic(), hello=self._reporter.greet())
        progress_due = 0.0
        while True:
            if not self._outbox:
                self._news.wait(progress_due - time.monotonic())
                self._news.clear()
            if self.ended.is_set():
                return
            report = pb.ScheduleRequest(free_kv_tokens=self._reporter.free_kv_tokens())
            while self.answered and self._fallbacks:
                report.events.add().fallback.reason = self._fallbacks.popleft()
            for _ in range(min(len(self._outbox), _EVENTS_PER_REPORT)):
                self._reporter.describe(*self._outbox.popleft(), report.events.add())
            report.unread.update(self._reporter.unread())
            report.sent_at = time.monotonic()
            if report.sent_at >= progress_due:
                progress_due = report.sent_at + HEARTBEAT_SECONDS
                self._reporter.describe_progress(report.progress)
            yield report


def _is_usable(pacing: pb.Pacing) -> bool:
    paces, assured = pacing.ticket_tpot_seconds, pacing.assured_tokens
    return (
        len(pacing.costs) == 5
        and all(0 <= cost < 1e4 for cost in pacing.costs)
        and len(pacing.tickets) == len(paces) == len(assured)
        and all(seconds > 0 for seconds in (pacing.tpot_seconds, *paces))
        and math.isfinite(sum(assured))
    )


def _pacing(pacing: pb.Pacing) -> Pacing:
    paces = map(Pace, pacing.ticket_tpot_seconds, pacing.assured_tokens)
    by_ticket = dict(zip(pacing.tickets, paces, strict=True))
    return Pacing(tuple(pacing.costs), by_ticket, Pace(pacing.tpot_seconds))
