"""`tie serve` on real vLLM with the replay model, whose answers have exactly the length asked."""

import json
import random
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from urllib.error import HTTPError

import psutil
import pytest

from tests.engine.api import call, chat, exactly, hold_a_slot, post, sidecar_process
from tests.support.executor import IN_A_WORKER, SPAWNED
from tests.support.waiting import eventually
from tie.bench._local import TIE_SERVE, Server, cpu_flags, free_port, get, metric
from tie.cli._main import main

SLOTS = 4


@pytest.fixture(scope="module")
def server(replay_model, encoder_dir, tmp_path_factory):
    flags = [
        *("--max-num-seqs", str(SLOTS), "--scheduling-policy", "priority"),
        *("--max-model-len", "8192", "--block-size", "128", "--num-gpu-blocks-override", "250"),
        *("--encoder", str(encoder_dir)),
    ]
    log = tmp_path_factory.mktemp("serve") / "log"
    with Server(replay_model, *flags, log=log, env=IN_A_WORKER | SPAWNED) as running:
        yield running


@pytest.fixture(autouse=True)
def ends_with_an_empty_queue(request):
    yield
    if "server" in request.fixturenames:
        server = request.getfixturevalue("server")
        if server.process.poll() is None:
            eventually(lambda: metric(server.url, "tie_engine_fallback") == 0, 120)
            eventually(
                lambda: depth(server) == metric(server.sidecar_url, "tie_running_requests") == 0
            )


def depth(server):
    return metric(server.sidecar_url, "tie_queue_depth")


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def held(server, slots=SLOTS):
    with ExitStack() as stack:
        for _ in range(slots):
            stack.enter_context(hold_a_slot(server))
        yield


def after_waiting(server, ask, requests=1):
    """Makes the request wait in the queue first."""
    with ThreadPoolExecutor() as pool:
        with held(server):
            future = pool.submit(ask)
            eventually(lambda: future.done() or depth(server) == requests)
            assert not future.done(), future.result()
        return future.result()


def length_of(server, prompt, length, **body):
    return chat(server, prompt, **exactly(length), **body)["usage"]["completion_tokens"]


def test_what_the_sidecar_learns_belongs_to_the_model(server, replay_model):
    assert sidecar_process(server).environ()["TIE_STATE_OWNER"] == str(replay_model)


def test_streaming(server):
    def ask():
        body = {"prompt": "Hi", "stream": True, "return_token_ids": True, **exactly(40)}
        return [line[6:] for line in post(server, "/v1/completions", **body) if line.strip()]

    *chunks, done = after_waiting(server, ask)
    assert sum(len(json.loads(chunk)["choices"][0]["token_ids"]) for chunk in chunks) == 40
    assert done.strip() == b"[DONE]"


def test_a_client_that_disconnects_leaves_the_queue(server):
    with held(server):
        with post(server, "/v1/completions", prompt="Hi", stream=True):
            eventually(lambda: depth(server) == 1)
        eventually(lambda: depth(server) == 0)
        assert metric(server.sidecar_url, "tie_running_requests") == SLOTS


def test_several_samples(server):
    body = exactly(12) | {"n": 6, "temperature": 1}
    answer = after_waiting(server, lambda: chat(server, "Hi", **body), requests=6)
    assert sorted(choice["index"] for choice in answer["choices"]) == list(range(6))
    assert answer["usage"]["completion_tokens"] == 6 * 12


def test_structured_output(server):
    body = {"structured_outputs": {"choice": ["north", "south"]}, "max_tokens": 20}
    answer = after_waiting(server, lambda: chat(server, "Which way?", **body))
    assert answer["choices"][0]["message"]["content"] in ("north", "south")


def test_a_prompt_of_token_ids(server):
    body = {"prompt": [0, 173, 254, 49151], **exactly(9)}
    usage = after_waiting(server, lambda: call(server, "/v1/completions", **body))["usage"]
    assert (usage["prompt_tokens"], usage["completion_tokens"]) == (4, 9)


def test_priority_classes_come_first_and_tie_orders_each(server):
    essay, yes = "Write a detailed, 2000-word essay on Rome.", "Answer yes or no: is ice cold?"
    requests = [(yes, 1), (essay, 0), (yes, 0)]
    with ThreadPoolExecutor() as pool, held(server, SLOTS - 1):
        with held(server, 1):
            before = metric(server.sidecar_url, "tie_predictions_total")
            futures = {
                pool.submit(length_of, server, p, 60, priority=c): (p, c) for p, c in requests
            }
            eventually(lambda: metric(server.sidecar_url, "tie_predictions_total") == before + 3)
        assert [futures[future] for future in as_completed(futures)] == requests[::-1]


def test_preemption_under_kv_pressure(server):
    # Four of these fit when they start, and outgrow the cache as they run.
    prompts = [[100 + number] * 7600 for number in range(6)]

    def ask(prompt):
        body = exactly(500) | {"prompt": prompt, "max_tokens": 590}
        return call(server, "/v1/completions", **body)["usage"]["completion_tokens"]

    with ThreadPoolExecutor(len(prompts)) as pool:
        assert list(pool.map(ask, prompts)) == [500] * len(prompts)
    assert metric(server.url, "vllm:num_preemptions_total") > 0


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [(signal.SIGKILL, "cannot be reached"), (signal.SIGSTOP, "does not answer in time")],
    ids=["killed", "frozen"],
)
def test_a_sidecar_that_fails_under_load_loses_nothing(server, fault, complaint):
    lengths = random.Random(0).choices(range(2, 80), k=40)
    fallbacks = metric(server.url, "tie_engine_fallbacks_total")
    answered = metric(server.url, "vllm:request_success_total", finished_reason="stop")
    sidecar, logged = sidecar_process(server), len(server.log.read_text())
    with ThreadPoolExecutor(len(lengths)) as pool:
        with held(server, SLOTS - 1):
            with held(server, 1):
                futures = [pool.submit(length_of, server, f"Tell me {n} facts", n) for n in lengths]
                eventually(lambda: depth(server) == len(lengths))
            eventually(lambda: any(future.done() for future in futures))
            sidecar.send_signal(fault)
            assert not all(future.done() for future in futures)
        assert [future.result() for future in futures] == lengths
    eventually(lambda: metric(server.url, "tie_engine_fallbacks_total") > fallbacks)
    assert complaint in server.log.read_text()[logged:]
    total = metric(server.url, "vllm:request_success_total", finished_reason="stop")
    assert total == answered + len(lengths)

    if fault == signal.SIGSTOP:
        sidecar.resume()
    eventually(lambda: metric(server.url, "tie_engine_fallback") == 0, 120)
    picked = metric(server.sidecar_url, "tie_admissions_total", order="sidecar")
    assert after_waiting(server, lambda: length_of(server, "Again", 5)) == 5
    eventually(lambda: metric(server.sidecar_url, "tie_admissions_total", order="sidecar") > picked)


def test_bench_serve_replays_a_trace(server, tmp_path, capsys):
    (tmp_path / "trace.csv").write_text("prompt,length\n" + "Hello,30\nHi,1\n" * 6)
    words = ["bench", "serve", str(tmp_path / "trace.csv"), "--replay", "--json"]
    assert main([*words, "--url", server.url, "--url", f"{server.url}/v1/"]) == 0
    first, second = json.loads(capsys.readouterr().out)
    assert second["gain"] == first["mean_per_token_s"] / second["mean_per_token_s"]
    assert 0 < first["mean_ttft_s"] < first["mean_latency_s"]


def test_bench_serve_does_not_kill_a_server_that_splits_its_prompts(server, tmp_path):
    (tmp_path / "long.txt").write_text("word " * 6000)
    words = ["bench", "serve", str(tmp_path / "long.txt"), "--max-tokens", "4", "--url", server.url]
    assert main(words) == 0


def test_ctrl_c_finishes_the_queue_and_stops_every_process(server):
    family = psutil.Process(server.process.pid).children(recursive=True)
    assert len(family) >= 3
    with ThreadPoolExecutor(10) as pool:
        with held(server):
            futures = [pool.submit(length_of, server, "Last words", 300) for _ in range(10)]
            eventually(lambda: depth(server) == 10)
            server.process.send_signal(signal.SIGINT)
            eventually(lambda: "Stopping once" in server.log.read_text())
            with pytest.raises(HTTPError, match="503"):
                get(f"{server.url}/health")
            with pytest.raises(HTTPError, match="503"):
                chat(server, "Too late", stream=True)
        assert [future.result() for future in futures] == [300] * 10
    assert server.process.wait(120) == 0
    eventually(lambda: not any(map(alive, family)))
    # vLLM sometimes logs a traceback of its own after an orderly stop, so only TIE's count.
    assert not re.findall(r'File ".*/sidecar/tie/.*', server.log.read_text())


def test_a_vllm_that_cannot_start_ends_the_command(encoder_dir):
    flags = ["--http-port", str(free_port()), "--encoder", str(encoder_dir), "--no-such-flag"]
    run = subprocess.run(
        [*TIE_SERVE, "model", "--host=127.0.0.1", *cpu_flags(), *flags],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2
    assert "unrecognized arguments: --no-such-flag" in run.stderr


def test_nothing_outlives_a_killed_tie_serve(replay_model, encoder_dir, tmp_path):
    server = Server(replay_model, "--encoder", str(encoder_dir), log=tmp_path / "log")
    parent = psutil.Process(server.process.pid)
    eventually(lambda: len(parent.children()) == 2)
    children = parent.children()
    server.process.kill()
    server.process.wait()
    eventually(lambda: not any(map(alive, children)), 120)
