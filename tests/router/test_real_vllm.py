"""`tie router` in front of two real `tie serve`s. The tests run in order, and share the servers."""

import json
from contextlib import ExitStack

import psutil
import pytest

from tests.engine.api import exactly
from tests.router.fleet import Fleet, child_named
from tests.router.rig import CHAT, chat, send, statuses
from tests.support.adapters import LORA_FLAGS, adapter
from tests.support.waiting import eventually
from tie.bench._local import get, metric
from tie.router._constants import TENANT_HEADER

SLOTS = 2
PAGE = "https://page.example"
FLAGS = ["--root-path=/llm", "--allow-credentials"]
FLAGS += [f'--allowed-origins=["{PAGE}"]', '--allowed-headers=["authorization"]']
SWITCHES = ["ENABLE_RESPONSES_API_STORE", "ALLOW_RUNTIME_LORA_UPDATING", "SERVER_DEV_MODE"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    env = {f"VLLM_{switch}": "1" for switch in SWITCHES}
    flags = [*FLAGS, *LORA_FLAGS, "--max-loras=1"]
    with Fleet(tmp_path_factory.mktemp("fleet"), SLOTS, flags, env) as fleet:
        # The tests pause engines for as long as they need to.
        yield fleet.start("--stall-seconds=3600")


def count(fleet, result, **labels):
    return metric(fleet.picker_url, "tie_picker_requests_total", result=result, **labels)


def ask(fleet, length, tenant="", text="Say something.", **fields):
    return send(fleet.url + CHAT, chat(text, **exactly(length), **fields), {TENANT_HEADER: tenant})


def tokens(future):
    assert future.result().status == 200, future.result()
    return future.result().json()["usage"]["completion_tokens"]


def paused(stack, servers):
    """The engines stand still while their API servers take requests, so a queue is sure to form."""
    for server in servers:
        process = child_named(server, "VLLM::EngineCore")
        process.suspend()
        stack.callback(process.resume)


def test_each_api_is_answered_and_the_picker_learns_the_lengths(fleet):
    user = [{"role": "user", "content": "Hello"}]
    model = send(f"{fleet.url}/v1/models").result().json()["data"][0]["id"]
    bodies = {
        CHAT: {"messages": user, "max_tokens": 8},
        "/v1/completions": {"prompt": "Hello", "max_tokens": 8},
        "/v1/messages": {"messages": user, "max_tokens": 8},
        "/v1/responses": {"input": "Hello", "max_output_tokens": 16},
        f"/llm{CHAT}": {"messages": user, "max_tokens": 8, "n": 3},
        "/invocations": {"prompt": ["Hello", "Bye"], "n": 2},
    }
    asked = [send(fleet.url + p, json.dumps({"model": model, **b})) for p, b in bodies.items()]
    named = send(fleet.url + CHAT, chat("Hello", max_tokens=8), {"x-request-id": "my-id-0"})
    assert statuses(asked) == [200] * 6 and named.result().json()["id"] == "chatcmpl-my-id-0"
    assert count(fleet, "released") == 7
    eventually(lambda: metric(fleet.picker_url, "tie_picker_lessons_total") == 7)
    assert send(fleet.url + CHAT, b"{").result().status == 400


def test_a_replica_that_starts_after_a_burst_takes_part_of_it(fleet):
    with ExitStack() as stack:
        paused(stack, fleet.servers)
        burst = [ask(fleet, 20) for _ in range(30)]
        eventually(lambda: fleet.pressure()["waiting_requests"] == 30 - SLOTS - 1)
        assert fleet.pressure()["waiting_seconds"] > 0
        second = fleet.start_second()
        eventually(lambda: sum(future.done() for future in burst) >= 10)
    assert list(map(tokens, burst)) == [20] * 30
    assert 10 <= metric(second.url, "vllm:request_success_total") < 30


def test_a_stored_response_is_found_again_by_another_picker(fleet, router):
    def create(url, **fields):
        body = {"input": "Hello", "max_output_tokens": 16, "store": True, **fields}
        return send(f"{url}/v1/responses", json.dumps(body))

    # Those made straight on a replica have vLLM's own ids.
    made = [create(url) for url in (*[fleet.url] * 8, *(one.url for one in fleet.servers))]
    names = [future.result().json()["id"] for future in made]
    other = router(replicas=fleet.replicas, up=2)
    for url in (fleet.url, other.url):
        asked = [create(url, previous_response_id=name) for name in names]
        asked += [send(f"{url}/llm/v1/responses/{name}") for name in names]
        assert set(statuses(asked)) == {200}
    assert create(fleet.url, previous_response_id="resp_0").result().status == 404


def test_adapters_reach_every_replica_and_take_turns(fleet):
    def change(url, verb, name):
        body = {"lora_name": name, "lora_path": str(adapter(fleet.folder / name))}
        return send(f"{url}/v1/{verb}_lora_adapter", json.dumps(body)).result().status

    def listed(url):
        return [card["id"] for card in send(f"{url}/v1/models").result().json()["data"]][1:]

    assert change(fleet.url, "load", "sql") == change(fleet.servers[1].url, "load", "own") == 200
    assert [listed(one.url) for one in fleet.servers] == [["sql"], ["sql", "own"]]
    assert listed(fleet.url) == ["sql", "own"]
    asked = [ask(fleet, 10, model=name) for name in ("sql", "own") * 10]
    assert list(map(tokens, asked)) == [10] * 20
    assert change(fleet.url, "unload", "sql") == change(fleet.url, "unload", "own") == 200
    assert listed(fleet.url) == [] and ask(fleet, 10, model="sql").result().status == 404


def test_a_sleeping_replica_gets_no_requests(fleet):
    assert send(f"{fleet.servers[0].url}/sleep?level=0", b"").result().status == 200
    early = [ask(fleet, 10) for _ in range(8)]
    eventually(lambda: fleet.pressure()["pods"] == 1)
    assert statuses([*early, *(ask(fleet, 10, stream=True) for _ in range(8))]) == [200] * 16
    assert send(f"{fleet.url}/wake_up", b"").result().status == 200
    assert fleet.pressure()["pods"] == 2


def test_a_browser_gets_from_the_picker_what_it_would_from_vllm(fleet, router, pod):
    def cors(url, origin, method, headers=None):
        asked = {"origin": origin, "access-control-request-method": "POST", **(headers or {})}
        answer = send(url + CHAT, chat("Hi", max_tokens=1), asked, method).result()
        told = {k: v for k, v in answer.headers.items() if k.startswith(("access-", "vary"))}
        return told if method == "POST" else (answer.status, answer.body, told)

    cases = [
        (origin, method, headers)
        for origin in (PAGE, "https://other.example")
        for method in ("OPTIONS", "POST")
        for headers in ({}, {"access-control-request-headers": "x-custom"})
    ]
    stock = [cors(fleet.servers[0].url, *case) for case in cases]
    assert stock[0][2]["access-control-allow-origin"] == PAGE

    down = pod(up=False)
    told = router(down, up=0, flags=[*FLAGS, "--timeout-seconds=0.1"])
    assert [cors(told.url, *case) for case in cases] == stock
    # With no flags, it learns them. Replicas that sleep take no request, so it has to refuse.
    untold = router(replicas=fleet.replicas, up=2, flags=["--max-queued-requests=0"])
    with ExitStack() as stack:
        send(f"{untold.url}/sleep?level=0", b"").result()
        stack.callback(lambda: send(f"{fleet.url}/wake_up", b"").result())
        assert [cors(untold.url, *case) for case in cases] == stock
    assert untold.metric("requests_total", result="queue_full") == 4


def test_a_quiet_tenant_is_served_during_a_flood(fleet):
    with ExitStack() as stack:
        paused(stack, fleet.servers)
        flood = [ask(fleet, 30, "flood", "Yes or no: is ice cold?") for _ in range(80)]
        eventually(lambda: held(fleet) >= 60)
        quiet = ask(fleet, 30, "quiet", "Write a long and detailed essay on the history of Rome.")
        eventually(lambda: 'tenant="quiet"' in get(f"{fleet.picker_url}/metrics"))
    assert tokens(quiet) == 30
    assert sum(future.done() for future in flood) < 40
    assert list(map(tokens, flood)) == [30] * 80


def held(fleet):
    return fleet.pressure()["waiting_requests"]


def test_a_killed_picker_loses_nothing_and_is_restarted(fleet):
    before = sum(metric(server.url, "vllm:request_success_total") for server in fleet.servers)
    usage = {"stream": True, "stream_options": {"include_usage": True}}
    with ExitStack() as stack:
        paused(stack, fleet.servers)
        streams = [ask(fleet, 40, **usage) for _ in range(30)]
        eventually(lambda: held(fleet) + fleet.pressure()["running_requests"] == 30)
        assert held(fleet) >= 15
        fleet.picker().kill()
        streams += [ask(fleet, 40, **usage) for _ in range(5)]
    for stream in streams:
        assert b'"completion_tokens":40' in stream.result().body
        assert stream.result().body.endswith(b"data: [DONE]\n\n")
    after = sum(metric(server.url, "vllm:request_success_total") for server in fleet.servers)
    assert after - before == 35
    fleet.wait_for_the_picker()


def test_told_to_stop_it_finishes_what_it_holds_and_leaves_no_process(fleet):
    children = fleet.process.children(recursive=True)
    assert {
        one.laddr.ip
        for child in children
        for one in child.net_connections()
        if one.status == "LISTEN"
    } <= {"127.0.0.1", "::ffff:127.0.0.1"}
    with ExitStack() as stack:
        paused(stack, fleet.servers)
        asked = [ask(fleet, 10) for _ in range(20)]
        eventually(lambda: held(fleet) + fleet.pressure()["running_requests"] == 20)
        fleet.process.terminate()
        eventually(lambda: "finishing the requests" in fleet.log.read_text())
    assert list(map(tokens, asked)) == [10] * 20
    assert fleet.process.wait(60) == 0
    assert not psutil.wait_procs(children, 30)[1]
    assert "Traceback" not in fleet.log.read_text()
