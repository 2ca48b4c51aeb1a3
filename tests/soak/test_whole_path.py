"""Envoy, the picker and two `tie serve`s on emulated GPUs. The tests share them, in order."""

import asyncio
import json
from contextlib import ExitStack

import pytest

from tests.engine.api import exactly
from tests.router.rig import CHAT, chat, send, statuses
from tests.soak import whole_path
from tests.soak.fleet import SLOTS, EmulatedFleet
from tests.soak.fleet_faults import FleetFaults
from tests.soak.load import OBJECTIVES, Load
from tests.support.waiting import eventually
from tie.bench._local import STOCK, metric

ENV = {"VLLM_ENABLE_RESPONSES_API_STORE": "1"}
USER = [{"role": "user", "content": "Hello"}]
#: The emulated GPU's tokens depend on the prompt alone.
ENDS, RUNS_ON = {"min_tokens": 5, "max_tokens": 9}, {"ignore_eos": True, "max_tokens": 6}
GENERATING = [
    (CHAT, {"messages": USER, **ENDS}),
    ("/v1/completions", {"prompt": "Hello", **RUNS_ON}),
    ("/v1/completions", {"prompt": [1000, 1001, 1002], **ENDS}),
    ("/v1/messages", {"messages": USER, "max_tokens": 6}),
    ("/v1/responses", {"input": "Hello", "ignore_eos": True, "max_output_tokens": 16}),
]
ANSWERED = [
    *GENERATING,
    *((path, body | {"stream": True}) for path, body in GENERATING),
    (CHAT, {"messages": USER, "n": 3, **ENDS}),
    ("/v1/completions", {"prompt": ["Hello", "Bye"], "echo": True, **ENDS}),
    (f"{CHAT}/batch", {"messages": [USER, USER], "max_tokens": 6}),
    ("/invocations", {"messages": USER, **ENDS}),
    ("/tokenize", {"messages": USER}),
    ("/detokenize", {"tokens": [1000, 1001]}),
    ("/v1/messages/count_tokens", {"messages": USER}),
    *((path, None) for path in ("/v1/models", "/health", "/ping", "/version")),
]
REFUSED = [
    (CHAT, None),
    (CHAT, {}),
    (CHAT, {"messages": USER, "model": "absent"}),
    (CHAT, {"messages": USER, "temperature": -1, "stream": True}),
    ("/v1/completions", {"prompt": [1000] * 20_000}),
    ("/v1/messages", {"messages": USER}),
    ("/v1/responses", {"input": "Hello", "previous_response_id": "resp_0"}),
    ("/v1/responses/resp_0", None),
    ("/v1/responses/resp_0/cancel", {}),
    *((path, {"input": "Hello"}) for path in ("/v1/embeddings", "/pooling", "/classify", "/score")),
    *((path, {}) for path in ("/rerank", "/v1/audio/transcriptions", "/sleep", "/absent")),
]
#: Whatever these routes come to on this model and with these flags, it must be the same.
OPTIONAL = [
    ("/inference/v1/generate", {"token_ids": [1000, 1001], "sampling_params": ENDS}),
    (f"{CHAT}/render", {"messages": USER, **ENDS}),
    ("/v1/completions/render", {"prompt": "Hello", **ENDS}),
    ("/cohere/v2/chat", {"messages": USER, "max_tokens": 6}),
]
VARYING = {"id", "item_id", "request_id", "created", "created_at", "completed_at"}
VARYING |= {"sequence_number", "system_fingerprint"}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with EmulatedFleet(tmp_path_factory.mktemp("fleet"), ENV) as fleet:
        fleet.start().start_second()
        fleet.wait_for_the_picker()
        yield fleet


def steady(value):
    """Without ids, times, and what the prefix cache had."""
    if isinstance(value, dict):
        return {k: steady(v) for k, v in value.items() if k not in VARYING and "cache" not in k}
    return list(map(steady, value)) if isinstance(value, list) else value


def streamed(body):
    """Its kinds of event, its text, and how it ends. Where the chunks divide varies."""
    events = [json.loads(line[6:]) for line in body.splitlines() if line.startswith(b"data: {")]
    parts = [event["choices"][0] if "choices" in event else event for event in events]
    pieces = (part.get("delta", part) for part in parts if "delta" in part or "index" in part)
    text = "".join(
        p if isinstance(p, str) else p.get("content") or p.get("text", "") for p in pieces
    )
    kinds = list(dict.fromkeys(event.get("type") or event["object"] for event in events))
    last = parts[-1].get("finish_reason") or steady(events[-1])
    return kinds, text, last, body.endswith(b"data: [DONE]\n\n")


def outcome(url, model, path, fields):
    body = None if fields is None else json.dumps({"model": model, **fields})
    answer = send(url + path, body).result()
    kind = answer.headers.get("content-type", "")
    if "event-stream" in kind:
        return answer.status, kind, streamed(answer.body)
    return answer.status, kind, steady(answer.json()) if "json" in kind else answer.body


def test_every_route_answers_as_stock_vllm_does(fleet):
    options = {"command": STOCK, "env": ENV, "log": fleet.folder / "stock.log"}
    with fleet.launch(f"--max-num-seqs={SLOTS}", "--stream-interval=16", **options) as stock:
        model = send(f"{stock.url}/v1/models").result().json()["data"][0]["id"]
        for case in (*ANSWERED, *REFUSED, *OPTIONAL):
            wanted = outcome(stock.url, model, *case)
            assert outcome(fleet.url, model, *case) == wanted, case[0]
            assert case in OPTIONAL or (wanted[0] == 200) == (case in ANSWERED), (case[0], wanted)


def test_a_requests_own_objective_reaches_its_sidecar(fleet):
    def missed_both():
        name, label = "tie_objective_requests_total", {"result": "missed_both"}
        return sum(metric(server.sidecar_url, name, **label) for server in fleet.servers)

    before, headers = missed_both(), {"x-slo-ttft-ms": "0.001", "x-llm-d-slo-tpot-ms": "0.001"}
    assert send(fleet.url + CHAT, chat("Hi", **exactly(40)), headers).result().status == 200
    eventually(lambda: missed_both() > before)


@pytest.mark.parametrize("kind", ["stall", "freeze"])
def test_a_replica_that_hangs_while_healthy_is_ejected_and_loses_nothing(fleet, kind):
    def ejected():
        return metric(fleet.picker_url, "tie_picker_ejected_pods")

    sick = fleet.servers[1]
    with ExitStack() as stack:
        stack.enter_context(FleetFaults(fleet, seed=0).sickness(kind))
        direct = send(sick.url + CHAT, chat("Hi", **exactly(5)))
        asked = [send(fleet.url + CHAT, chat(f"Say {n}", **exactly(20))) for n in range(12)]
        assert statuses(asked) == [200] * 12
        eventually(ejected)
        assert send(f"{sick.url}/health").result().status == 200 and not direct.done()
    assert direct.result().status == 200
    eventually(lambda: not ejected())


def test_each_kind_of_fault_under_load_loses_only_what_a_killed_replica_was_streaming(fleet):
    faults = ["freeze_sidecar", "fail_replica", "mute_replica", "kill_replica", "add_replica"]
    faults += ["freeze_picker", "kill_sidecar", "kill_picker", "drain_replica"]
    load = Load(
        fleet.url, seed=0, clients=6, characters=200, longest=60, turns=5, objectives=OBJECTIVES
    )
    report = asyncio.run(whole_path.soak(fleet, load, faults, requests=200, seed=0))
    whole_path.check(report, requests=200)
