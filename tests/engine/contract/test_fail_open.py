"""Every way a sidecar can fail ends in arrival order, a log line and a metric."""

import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import grpc
import pytest
from prometheus_client import CollectorRegistry
from prometheus_client.multiprocess import MultiProcessCollector

from tests.engine.contract.helpers import settle
from tests.support.sidecar import RunningSidecar
from tests.support.waiting import eventually
from tie._errors import TieError
from tie_proto.v1.scheduler_pb2 import ScheduleRequest, ScheduleResponse

LENGTHS = {"long": 40, "middle": 20, "short": 5}


def engine_metric(name):
    registry = CollectorRegistry()
    MultiProcessCollector(registry, os.environ["_TIE_METRICS_DIR"])
    return registry.get_sample_value(name, {"engine": "0"})


@contextmanager
def impostor(socket, answer):
    """Real gRPC on the sidecar's socket. `answer` turns a report into bytes, or None to hang."""
    released = threading.Event()

    def schedule(reports, _):
        for report in reports:
            if (response := answer(report)) is None:
                released.wait()
                return
            yield response

    handler = grpc.stream_stream_rpc_method_handler(schedule, ScheduleRequest.FromString)
    service = grpc.method_handlers_generic_handler(
        "tie_proto.v1.SchedulerService", {"Schedule": handler}
    )
    server = grpc.server(ThreadPoolExecutor(4), [service])
    server.add_insecure_port(f"unix:{socket}")
    server.start()
    try:
        yield
    finally:
        released.set()
        server.stop(None).wait()


def answering(lag=0.0, **fields):
    def answer(report):
        return ScheduleResponse(as_of=report.sent_at - lag, **fields).SerializeToString()

    return lambda socket: impostor(socket, answer)


def no_predictor():
    raise TieError("the predictor is damaged")


FAILURES = {
    "absent": (lambda _: nullcontext(), "cannot be reached"),
    "hung": (lambda socket: impostor(socket, lambda _: None), "does not answer in time"),
    "slow": (answering(lag=3, picks=[3, 2, 1]), "does not answer in time"),
    "unknown ticket": (answering(picks=[3, 99]), "answers nonsense"),
    "repeated ticket": (answering(picks=[3, 3]), "answers nonsense"),
    "from the future": (answering(lag=-1e6), "answers nonsense"),
    "not a number": (answering(max_wait_seconds=math.nan), "answers nonsense"),
    "not protobuf": (lambda socket: impostor(socket, lambda _: b"\xff" * 9), "answers nonsense"),
    "no predictor": (lambda socket: RunningSidecar(socket, load=no_predictor), "has no predictor"),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failed_sidecar_means_arrival_order(start, socket_path, log, failure, monkeypatch):
    from tie.engine._link import SidecarLink

    broken, complaint = FAILURES[failure]
    # The link starts once the tickets exist, so that picks may name them.
    issued, keep = threading.Event(), SidecarLink._keep
    monkeypatch.setattr(SidecarLink, "_keep", lambda link: issued.wait() and keep(link))
    with broken(socket_path):
        driver = start(slots=1)
        for name, length in LENGTHS.items():
            driver.add(name, length)
        issued.set()
        eventually(lambda: engine_metric("tie_engine_fallbacks_total") == 1)
        driver.drain()
        assert driver.finished == list(LENGTHS)
        assert driver.tokens == LENGTHS
        assert engine_metric("tie_engine_fallback") == 1
        assert f"{complaint}. Serving in arrival order" in log.text


def test_a_returning_sidecar_learns_of_the_waiting_requests(start, socket_path, log):
    with RunningSidecar(socket_path) as first:
        driver = start(slots=1)
        driver.add("running", 50)
        driver.step()
        driver.add("long", 40)
        settle(driver, first)
        eventually(lambda: engine_metric("tie_engine_fallback") == 0)
    eventually(lambda: engine_metric("tie_engine_fallback") == 1)
    driver.add("middle", 20)
    driver.add("short", 5)
    driver.step()
    with RunningSidecar(socket_path) as second:
        settle(driver, second)
        eventually(lambda: engine_metric("tie_engine_fallback") == 0)
        assert (second.metric("tie_queue_depth"), second.metric("tie_running_requests")) == (3, 1)
        assert second.metric("tie_fallbacks_total", reason="unreachable") >= 1
        assert second.pressure()["arrived_tokens_total"] == 0
        driver.drain()
    assert driver.finished == ["running", "short", "middle", "long"]


def test_a_removed_socket_is_made_again(start, socket_path):
    with RunningSidecar(socket_path) as sidecar:
        socket_path.unlink()
        driver = start(slots=1)
        for name, length in LENGTHS.items():
            driver.add(name, length)
        settle(driver, sidecar)
        driver.drain()
    assert driver.finished == ["short", "middle", "long"]
