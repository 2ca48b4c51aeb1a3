"""Real vLLM, a real chat model and the shipped predictor, beside stock vLLM."""

import json
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.engine.api import chat, hold_a_slot
from tests.support.waiting import eventually
from tie.bench._local import STOCK, Server, get, metric

# One slot and no prefix cache: rounding then cannot depend on which requests run together.
FLAGS = ("--max-num-seqs", "1", "--no-enable-prefix-caching")
LONGEST_FIRST = [
    "Write a detailed, 2000-word essay on the causes of the French Revolution.",
    "Explain in a short paragraph why the sky is blue.",
    "Answer yes or no: is Paris in France?",
]


def answer(server, prompt):
    return chat(server, prompt, max_tokens=32)["choices"][0]["message"]["content"]


def surface(server):
    routes = set(json.loads(get(f"{server.url}/openapi.json"))["paths"])
    families = text_string_to_metric_families(get(f"{server.url}/metrics"))
    return routes | {family.name for family in families}


@pytest.fixture(scope="module")
def stock(chat_model, tmp_path_factory):
    log = tmp_path_factory.mktemp("stock") / "log"
    with Server(chat_model, *FLAGS, command=STOCK, log=log) as server:
        return {prompt: answer(server, prompt) for prompt in LONGEST_FIRST}, surface(server)


@pytest.fixture(scope="module")
def server(chat_model, encoder_dir, stock, tmp_path_factory):
    log = tmp_path_factory.mktemp("tie") / "log"
    with Server(chat_model, *FLAGS, "--encoder", str(encoder_dir), log=log) as running:
        yield running


def queue_behind_a_held_slot(server, ask):
    """Sends the prompts longest first, and returns their answers in order of completion."""
    with ThreadPoolExecutor() as pool:
        with hold_a_slot(server):
            predicted = int(metric(server.sidecar_url, "tie_predictions_total"))
            futures = {}
            for count, prompt in enumerate(LONGEST_FIRST, start=predicted + 1):
                futures[pool.submit(ask, server, prompt)] = prompt
                eventually(lambda n=count: metric(server.sidecar_url, "tie_predictions_total") == n)
        return {futures[future]: future.result() for future in as_completed(futures)}


def test_short_answers_are_admitted_first(server):
    def ask(server, prompt):
        return chat(server, prompt, stop=[" the", ".", "\n"], min_tokens=8)

    assert list(queue_behind_a_held_slot(server, ask)) == LONGEST_FIRST[::-1]
    eventually(lambda: metric(server.sidecar_url, "tie_admissions_total", order="sidecar") >= 3)


def test_long_prompts_wait_behind_short_ones_with_the_same_answers(server):
    def ask(prompt):
        return chat(server, prompt, max_tokens=8, min_tokens=8)["usage"]["prompt_tokens"]

    story = "The harbour was quiet, and the boats were waiting for the tide. " * 110
    prompts = [f"{n}. {story[: 150 if n % 3 else 4800]} Go on." for n in range(6)]
    with ThreadPoolExecutor(len(prompts)) as pool:
        with hold_a_slot(server):
            futures = [pool.submit(ask, prompt) for prompt in prompts]
            eventually(lambda: metric(server.sidecar_url, "tie_queue_depth") == len(prompts))
            eventually(lambda: metric(server.sidecar_url, "tie_prediction_backlog") == 0)
        sizes = [future.result() for future in as_completed(futures)]
    assert [size > 1000 for size in sizes] == [False] * 4 + [True] * 2


def test_the_simulator_takes_its_engine_from_a_running_sidecar(server, tie, tmp_path):
    answer(server, "Hello")
    eventually(lambda: metric(server.sidecar_url, "tie_step_cost_seconds"))
    (trace := tmp_path / "trace.csv").write_text("prompt_tokens,length\n1000,1\n")
    flags = ("--sidecar", server.sidecar_url, "--step-ms=1000", "--sequence-ms=0", "--json")
    reading = tie("bench", "simulate", trace, *flags)[0]["mean_latency_s"] - 1
    each = metric(server.sidecar_url, "tie_prompt_token_cost_seconds")
    assert reading == pytest.approx(1000 * each, rel=0.2)


def test_greedy_output_is_identical_to_stock_vllm(server, stock):
    answers, _ = stock
    assert len(set(answers.values())) == len(LONGEST_FIRST)
    assert queue_behind_a_held_slot(server, answer) == answers


def test_routes_and_metrics_are_stock_vllms_plus_two(server, stock):
    answer(server, "Hello")
    _, stock_surface = stock
    assert surface(server) ^ stock_surface == {"tie_engine_fallback", "tie_engine_fallbacks"}


def test_prompts_stay_out_of_the_log_and_the_metrics(server):
    answer(server, "My password is swordfish")
    seen = server.log.read_text() + get(f"{server.sidecar_url}/metrics")
    assert "TIE is scheduling" in seen
    assert "swordfish" not in seen
