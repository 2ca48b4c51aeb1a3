"""Keeps a stream to the sidecar open, and says so whenever the engine must do without it."""

import logging
import math
import threading
import time
from collections import deque
from functools import partial
from pathlib import Path

from tie.engine._metrics import FallbackMetrics
from tie.engine._reporter import Reporter
from tie.engine._stream import HEARTBEAT_SECONDS, Advice, Stream
from tie_proto._transport import MAX_REQUESTS, address
from tie_proto.v1 import scheduler_pb2 as pb

#: Picks older than this are not followed.
STALE_SECONDS = 2.0
#: A stream this far behind is dropped. Until then a slow sidecar can catch up and keep its work.
GIVE_UP_SECONDS = 10.0
_RETRY_SECONDS = (0.1, 2.0)
_NO_ADVICE = Advice(-math.inf)

_CAUSES = {
    pb.FALLBACK_REASON_UNREACHABLE: "cannot be reached",
    pb.FALLBACK_REASON_SLOW: "does not answer in time",
    pb.FALLBACK_REASON_NONSENSE: "answers nonsense",
    pb.FALLBACK_REASON_NO_PREDICTOR: "has no predictor",
}

_log = logging.getLogger("vllm.tie")


class SidecarLink:
    """`advice` and `flush` are for the step loop. They do no I/O and never wait for the sidecar."""

    def __init__(self, socket: Path, reporter: Reporter, metrics: FallbackMetrics) -> None:
        self._socket = socket
        self._tracker = reporter.tracker
        self._metrics = metrics
        self._unreported: deque[pb.FallbackReason] = deque(maxlen=100)
        self._open = partial(Stream, address(socket), reporter, self._unreported)
        self._stream: Stream | None = None
        self._following: bool | None = None
        self._closed = threading.Event()
        self._supervisor = threading.Thread(target=self._keep, name="tie-link", daemon=True)
        self._supervisor.start()

    def advice(self) -> Advice:
        if stream := self._stream:
            advice = stream.advice
            if time.monotonic() - advice.as_of < STALE_SECONDS and not stream.ended.is_set():
                return advice
        return _NO_ADVICE

    def flush(self) -> None:
        if stream := self._stream:
            stream.flush()

    def close(self) -> None:
        self._closed.set()
        self._supervisor.join(timeout=2)

    def _keep(self) -> None:
        pause, longest = _RETRY_SECONDS
        while not self._closed.is_set():
            started = time.monotonic()
            try:
                # Past the limit the sidecar would hang up in mid-replay, again and again.
                if len(self._tracker) <= MAX_REQUESTS:
                    self._converse()
            except Exception:
                _log.exception("TIE's link to its sidecar failed")
                self._fall_back(pb.FALLBACK_REASON_UNREACHABLE)
            lasted = time.monotonic() - started > longest
            pause = _RETRY_SECONDS[0] if lasted else min(2 * pause, longest)
            self._closed.wait(pause)

    def _converse(self) -> None:
        self._stream = stream = self._open()
        awake_since = now = time.monotonic()
        try:
            while not stream.ended.wait(HEARTBEAT_SECONDS / 2):
                previous, now = now, time.monotonic()
                if now - previous > STALE_SECONDS / 2:
                    # This process stood still and sent nothing, which is not the sidecar's fault.
                    awake_since = now
                lag = now - stream.advice.as_of
                if self._closed.is_set() or min(lag, now - awake_since) > GIVE_UP_SECONDS:
                    return
                if lag >= STALE_SECONDS:
                    if now - awake_since >= STALE_SECONDS:
                        self._fall_back(pb.FALLBACK_REASON_SLOW)
                elif stream.advice.no_predictor:
                    self._fall_back(pb.FALLBACK_REASON_NO_PREDICTOR)
                elif stream.answered:
                    self._follow()
            self._fall_back(stream.failure)
        finally:
            self._stream = None
            stream.close()

    def _follow(self) -> None:
        if self._following is not True:
            self._following = True
            _log.info("TIE is scheduling, with the sidecar at %s.", self._socket)
            self._metrics.resumed()

    def _fall_back(self, reason: pb.FallbackReason) -> None:
        if self._following is not False:
            self._following = False
            _log.warning(
                "TIE's sidecar at %s %s. Serving in arrival order until it is back.",
                self._socket,
                _CAUSES[reason],
            )
            self._unreported.append(reason)
            self._metrics.fell_back()
