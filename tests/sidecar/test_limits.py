"""Bad and excessive input is refused by name, and leaves the sidecar as it was."""

import math
import os
import random
import time
import urllib.error
import urllib.request

import grpc
import psutil
import pytest

from tests.sidecar.client import Client, admission, arrival
from tests.support.sidecar import RunningSidecar
from tests.support.waiting import eventually
from tie._errors import TieError
from tie.prediction._backlog import Backlog
from tie.sidecar._socket import claim
from tie_proto.v1 import scheduler_pb2 as pb

INVALID, EXHAUSTED = grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.RESOURCE_EXHAUSTED
ONE_STEP = {"sequences": [1], "prompt_tokens": [0]}


@pytest.fixture
def sidecar(socket_path):
    with RunningSidecar(socket_path, max_wait_seconds=5) as running:
        yield running
        eventually(lambda: running.metric("tie_engines_connected") == 0)
        assert running.metric("tie_queue_depth") == running.metric("tie_prediction_backlog") == 0
        with Client(socket_path) as engine:
            engine.report(arrival(1, "length 90"), arrival(2, "length 9"))
            eventually(lambda: engine.picks() == [2, 1])


@pytest.mark.parametrize(
    ("events", "fields", "code", "message"),
    [
        ([], {"hello": None}, INVALID, "needs hello.slots"),
        ([], {"hello": {"slots": 1, "kv_groups": [{"share": math.nan}]}}, INVALID, "from 0 to 1"),
        ([], {"sent_at": math.nan}, INVALID, "sent_at must be a time"),
        ([arrival(0)], {}, INVALID, "at least 1"),
        ([arrival(1, max_tokens=0)], {}, INVALID, "at least 1"),
        ([arrival(1, arrived_at=math.inf)], {}, INVALID, "arrived_at must be a time"),
        ([arrival(1, prompt_size=pb.PromptSize(tokens=1, cached=2))], {}, INVALID, "cached <= tok"),
        ([], {"progress": {"steps": {"seconds": [1]}}}, INVALID, "needs lists of one length"),
        ([], {"progress": {"steps": ONE_STEP | {"seconds": [math.nan]}}}, INVALID, "above 0"),
        ([arrival(1, "x" * 5_000_000)], {}, EXHAUSTED, "larger than max"),
        ([arrival(n, "length 5") for n in range(1, 12)], {}, EXHAUSTED, "10 unfinished requests"),
    ],
)
def test_a_bad_report_ends_its_stream(sidecar, monkeypatch, events, fields, code, message):
    monkeypatch.setattr("tie.sidecar._engine_state.MAX_REQUESTS", 10)
    with Client(sidecar.socket) as engine, pytest.raises(grpc.RpcError) as refusal:
        engine.report(*events, **fields)
    assert refusal.value.code() == code
    assert message in refusal.value.details()


@pytest.mark.parametrize("seed", range(3))
def test_fuzzed_events_keep_the_picks_true(sidecar, seed):
    rng, waiting, running = random.Random(seed), set(), set()

    def number():
        return rng.choice([1, 2, 50, 2**31, 2**64 - 1])

    def moment():
        return rng.choice([0, -1e11, 1e11, 1e-300, rng.uniform(0, 1e5)])

    with Client(sidecar.socket, slots=30) as engine:
        for _ in range(60):
            events = [pb.Event(), pb.Event(fallback=pb.Fallback(reason=rng.randrange(9)))]
            for _ in range(20):
                ticket, kind = rng.choice([*range(1, 30), 2**64 - 1]), rng.random()
                if kind < 0.5:
                    prompt = rng.choice(
                        ["", "\0", "throw", "length 7", "length " + "9" * 99, "é" * 20_000]
                    )
                    fields = {"max_tokens": number(), "generated": number(), "running": kind < 0.1}
                    fields |= {"arrived_at": moment(), "priority": rng.choice([0, -(2**63), 5])}
                    events.append(arrival(ticket, prompt, **fields))
                    if ticket not in waiting | running:
                        (running if fields["running"] else waiting).add(ticket)
                elif kind < 0.7:
                    events.append(pb.Event(admission={"ticket": ticket, "admitted_at": moment()}))
                    running |= waiting & {ticket}
                    waiting -= {ticket}
                else:
                    done = {"ticket": ticket, "generated": number(), "complete": kind < 0.9}
                    events.append(pb.Event(finish=done))
                    waiting, running = waiting - {ticket}, running - {ticket}
            answer = engine.report(*events, progress={"generated": {number(): number()}})
            assert sorted(answer.picks) == sorted(waiting)
            pressure = sidecar.pressure()
            assert pressure["running_requests"] == len(running)
            assert all(value is None or 0 <= value < math.inf for value in pressure.values())


def test_fuzzed_bytes_break_nothing(sidecar):
    rng = random.Random(0)
    valid = pb.ScheduleRequest(sent_at=1, hello={"slots": 4}, events=[arrival(1, "length 9")])
    outcomes = set()
    with grpc.insecure_channel(f"unix:{sidecar.socket}") as channel:
        schedule = channel.stream_stream("/tie_proto.v1.SchedulerService/Schedule")
        for _ in range(200):
            damaged = bytearray(valid.SerializeToString())
            for _ in range(rng.randint(1, 3)):
                damaged[rng.randrange(len(damaged))] = rng.randrange(256)
            call = schedule(iter([bytes(damaged)]), timeout=30)
            try:
                list(call)
            except grpc.RpcError as error:
                assert error is call
            outcomes.add(call.code())
    assert outcomes == {grpc.StatusCode.OK, INVALID}


def test_a_flood_outruns_the_predictor_and_starves_nobody(socket_path, monkeypatch):
    monkeypatch.setattr("tie.prediction._forecaster.Backlog", lambda: Backlog(max_bytes=50_000))
    with RunningSidecar(socket_path) as sidecar, Client(socket_path) as engine:
        sidecar.predictor.allowed.clear()
        engine.report(*(arrival(n, "length 300".ljust(1000)) for n in range(1, 501)))
        assert sidecar.metric("tie_prediction_backlog") < 50
        dropped = sidecar.metric("tie_predictions_total", result="dropped")
        assert dropped > 450
        sidecar.predictor.allowed.set()
        eventually(lambda: sidecar.metric("tie_predictions_total") == 500)

        # Twelve minutes of ageing put the unpredicted ahead of a new request of the usual length.
        later = time.monotonic() + 720
        engine.report(arrival(501, "length 300", arrived_at=later), sent_at=later)
        eventually(lambda: sidecar.metric("tie_predictions_total") == 501)
        admitted = []
        while picks := engine.report(
            *map(admission, admitted[-20:]), sent_at=(later := later + 1)
        ).picks:
            admitted += picks
    assert admitted == list(range(1, 502))


def test_the_network_reaches_three_read_only_routes(socket_path):
    def listeners():
        connections = psutil.Process(os.getpid()).net_connections("inet")
        return {c.laddr.port for c in connections if c.status == psutil.CONN_LISTEN}

    def status(method, path):
        request = urllib.request.Request(sidecar.url + path, method=method)
        try:
            return urllib.request.urlopen(request).status
        except urllib.error.HTTPError as error:
            return error.code

    before = listeners()
    with RunningSidecar(socket_path) as sidecar:
        assert listeners() - before == {int(sidecar.url.rpartition(":")[2])}
        for path in ("/metrics", "/healthz", "/pressure"):
            assert (status("GET", path), status("POST", path)) == (200, 405)
        assert status("GET", "/") == 404


def test_a_socket_that_cannot_be_used_is_named(socket_path):
    with pytest.raises(TieError, match="103 bytes"):
        claim(socket_path.with_name("x" * 120))
    with pytest.raises(TieError, match="comma"):
        claim(socket_path.with_name("a,b"))
    with RunningSidecar(socket_path), pytest.raises(TieError, match="another sidecar"):
        claim(socket_path)
    socket_path.write_text("precious")
    with pytest.raises(TieError, match="not a socket"):
        claim(socket_path)


def test_a_sockets_name_is_not_read_as_a_uri(socket_path):
    odd = socket_path.with_name("a b?c#d%41é.sock")
    with RunningSidecar(odd), Client(odd) as engine:
        assert list(engine.report(arrival(1)).picks) == [1]
