"""`tie serve` at a GPU's scale: real vLLM with only the forward pass emulated."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.harness import agents, emulated
from tests.engine.api import call, post
from tests.support.waiting import eventually
from tie._errors import TieError
from tie.bench import _check
from tie.bench._local import metric
from tie.bench._running_engine import measured
from tie.simulator._job import EngineModel, Job

SPEED = 10


@pytest.fixture(scope="module")
def server(replay_model, encoder_dir, tmp_path_factory):
    log = tmp_path_factory.mktemp("emulated") / "serve.log"
    with emulated.server("--protect-cache", speed=SPEED, log=log) as server:
        yield server


def replay(server, jobs, block_tokens=16, **options):
    return emulated.replay(server.url, jobs, block_tokens, speed=SPEED, **options)


def test_scheduling_is_asynchronous_and_the_cache_has_a_gpus_size(server):
    assert "TIE extends vLLM's AsyncScheduler" in server.log.read_text()
    replay(server, [Job(0, 0, 50, 20)])
    eventually(lambda: metric(server.sidecar_url, "tie_kv_tokens") == pytest.approx(310_000, 1e-3))


def test_hundreds_of_requests_run_at_once(server):
    def steps_of_129_to_256_tokens():
        name = "vllm:iteration_tokens_total_bucket"
        return metric(server.url, name, le="256.0") - metric(server.url, name, le="128.0")

    before = steps_of_129_to_256_tokens()
    body = {"prompt": "Hold", "n": 256, "max_tokens": 200_000, "ignore_eos": True, "stream": True}
    with post(server, "/v1/completions", **body):
        eventually(lambda: steps_of_129_to_256_tokens() > before + 100)
    eventually(lambda: metric(server.url, "vllm:num_requests_running") == 0)


def test_answers_end_at_their_lengths(server):
    jobs = [Job(row, 0, 1 + row, 20 + row) for row in range(300)]
    outcome = replay(server, jobs, seed=1)
    assert outcome.lengths.tolist() == [job.length for job in jobs]
    assert (outcome.first_token <= outcome.finished).all()


def test_an_answer_depends_only_on_its_prompt(server):
    body = {"min_tokens": 20, "max_tokens": 99}
    a, b, again = (call(server, "/v1/completions", prompt=text, **body) for text in "aba")
    assert a["choices"][0]["text"] == again["choices"][0]["text"] != b["choices"][0]["text"]


def test_a_long_conversation_finds_its_blocks_in_the_prefix_cache(server):
    first = Job(0, 0, 3, 200 * 512 + 100, blocks=tuple(range(200)))
    second = Job(1, 0, 3, 210 * 512, blocks=tuple(range(210)), follows=first, pause=1)
    hits = metric(server.url, "vllm:prefix_cache_hits_total")
    replay(server, [first, second], 512, seed=2)
    assert second.arrived == first.finished + 1
    eventually(lambda: metric(server.url, "vllm:prefix_cache_hits_total") - hits == 200 * 512)


def test_a_replay_drops_what_is_unfinished_at_its_end(server):
    jobs = [Job(0, 0, 200_000, 20), Job(1, 1e6, 1, 20)]
    with pytest.raises(TieError, match="no request finished"):
        replay(server, jobs, until=SPEED / 2, seed=3)
    eventually(lambda: metric(server.url, "vllm:num_requests_running") == 0)


def test_the_checks_traffic_is_sized_from_the_sidecar_and_keeps_its_lengths(server):
    context = _check.context_of(server.url)
    _check.warm_up("tie", server.url, 1024)
    traffic = _check.sized(EngineModel(*measured(server.sidecar_url)), 1024, seconds=0.1)
    for load, outcome in _check.run("tie", server.url, traffic).items():
        assert outcome.lengths.tolist() == traffic[load].workload.lengths
    assert context == emulated.CONTEXT


def test_bench_serve_replays_conversations_that_have_no_text(server, tie, tmp_path):
    turns = [{"in": 64 * n + 1, "out": n, "hash_ids": [*range(n)]} for n in (4, 6, 5000)]
    (path := tmp_path / "agent.json").write_text(json.dumps({"id": "a", "requests": turns}))
    hits = metric(server.url, "vllm:prefix_cache_hits_total")
    objective = ("--ttft-seconds=600", "--tpot-seconds=1e-12")
    (row,) = tie("bench", "serve", path, "--url", server.url, *objective, "--json")
    assert (row["met"], row["missed_ttft"], row["missed_tpot"]) == (0, 0, 1)
    eventually(lambda: metric(server.url, "vllm:prefix_cache_hits_total") - hits >= 4 * 64)


def test_a_requests_own_objective_is_judged_and_a_malformed_one_is_refused(server):
    def judged():
        results = ("met", "missed_ttft", "missed_tpot", "missed_both")
        return [
            metric(server.sidecar_url, "tie_objective_requests_total", result=r) for r in results
        ]

    def headers(job):
        ttft, tpot = ("0.001" if job.row & half else "900000" for half in (1, 2))
        return {"x-llm-d-slo-ttft-ms": ttft, "x-slo-tpot-ms": tpot}

    wanted = [count + 1 for count in judged()]
    replay(server, [Job(row, 0, 20, 500) for row in range(4)], headers=headers, seed=11)
    eventually(lambda: judged() == wanted)
    with pytest.raises(ExceptionGroup) as refusal:
        replay(server, [Job(0, 0, 2, 5)], headers=lambda _: {"x-slo-ttft-ms": "soon"})
    assert refusal.group_contains(TieError, match="400.*x-slo-ttft-ms must be a number")


def test_agents_beyond_the_cache_are_held_and_all_are_served(server):
    def watch(name):
        eventually(lambda: metric(server.sidecar_url, name) > 0)

    work = agents.synthetic(2, conversations=26)
    turns = [job for job in work.jobs(26) if job.prompt_tokens < 19_000]
    with ThreadPoolExecutor() as pool:
        served = pool.submit(replay, server, turns, agents.BLOCK_TOKENS, seed=12)
        watch("tie_conversations_held")
        watch("tie_conversations_in_play")
        assert len(served.result().lengths) == len(turns)
    watch("tie_reread_tokens_total")
    eventually(lambda: metric(server.sidecar_url, "tie_conversations_held") == 0)
