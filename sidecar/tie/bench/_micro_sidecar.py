"""A whole sidecar process on one core, fed real prompts over gRPC."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import grpc

from tie._errors import TieError
from tie.bench._local import free_port, metric
from tie.service._keeper import stop
from tie_proto._transport import MAX_PROMPT_CHARACTERS, address
from tie_proto.v1 import scheduler_pb2 as pb
from tie_proto.v1.scheduler_pb2_grpc import SchedulerServiceStub

_START_SECONDS = 300


def measure(flags: Sequence[str], prompts: Sequence[str]) -> dict[str, float]:
    """Empty where a process cannot be held to one core, which is everywhere but Linux."""
    if sys.platform != "linux":
        return {}
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="tie-") as folder:
        socket = Path(folder) / "sidecar.sock"
        command = ["-m", "tie.cli", "sidecar", f"--socket={socket}", f"--http-port={port}", *flags]
        process = subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
        try:
            os.sched_setaffinity(process.pid, {max(os.sched_getaffinity(0))})
            seconds = _predict_all(socket, f"http://127.0.0.1:{port}", prompts)
            status = Path(f"/proc/{process.pid}/status").read_text()
        finally:
            stop(process, 10)
    peak_kib = int(status.partition("VmHWM:")[2].split()[0])
    return {"requests_per_second": len(prompts) / seconds, "peak_memory_mb": peak_kib * 1024 / 1e6}


def _predict_all(socket: Path, url: str, prompts: Sequence[str]) -> float:
    hello = pb.Hello(slots=256, kv_tokens=400_000, step_tokens=8192)
    go, done = threading.Event(), threading.Event()

    def reports() -> Iterator[pb.ScheduleRequest]:
        yield pb.ScheduleRequest(sent_at=time.monotonic(), hello=hello)
        go.wait()
        for ticket, prompt in enumerate(prompts, start=1):
            now, text = time.monotonic(), prompt[-MAX_PROMPT_CHARACTERS:]
            arrival = pb.Arrival(ticket=ticket, arrived_at=now, max_tokens=2048, prompt=text)
            yield pb.ScheduleRequest(sent_at=now, events=[pb.Event(arrival=arrival)])
        done.wait()

    options = [("grpc.max_reconnect_backoff_ms", 500)]
    with grpc.insecure_channel(address(socket), options) as channel:
        try:
            grpc.channel_ready_future(channel).result(_START_SECONDS)
            answers = SchedulerServiceStub(channel).Schedule(reports())
            if next(answers).no_predictor:
                raise TieError("the sidecar could not load the predictor")
            start = time.monotonic()
            go.set()
            while metric(url, "tie_predictions_total") < sum(map(bool, prompts)):
                time.sleep(0.1)
            return time.monotonic() - start
        finally:
            go.set()
            done.set()
