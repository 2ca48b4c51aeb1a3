"""vLLM's real schedulers, real gRPC and the real sidecar, with a predictor that cannot be wrong."""

import random
import time
from concurrent.futures import Future

import pytest

from tests.engine.contract.helpers import settle
from tests.support.sidecar import RunningSidecar
from tests.support.waiting import eventually


@pytest.fixture
def sidecar(socket_path):
    with RunningSidecar(socket_path) as running:
        yield running


def add_all(driver, **lengths):
    for name, length in lengths.items():
        driver.add(name, length)


def test_the_base_class_is_the_one_that_vllm_would_choose(start, asynchronous):
    assert type(start().scheduler).__mro__[2] is type(start(tie=False).scheduler)
    assert ("Async" in type(start().scheduler).__name__) == asynchronous


def test_free_slots_fill_at_once_and_the_rest_go_shortest_first(start, sidecar):
    driver = start()
    sidecar.predictor.allowed.clear()
    add_all(driver, first=90, second=80, long=70, short=5, middle=30)
    driver.step()
    assert driver.admitted == ["first", "second"]
    sidecar.predictor.allowed.set()
    settle(driver, sidecar)
    driver.step()
    assert [request.request_id for request in driver.scheduler.waiting] == [
        "short",
        "middle",
        "long",
    ]
    driver.drain()
    assert driver.admitted[2:] == ["short", "middle", "long"]
    assert driver.tokens == {"first": 90, "second": 80, "long": 70, "short": 5, "middle": 30}
    settle(driver, sidecar)
    assert sidecar.metric("tie_admissions_total", order="sidecar") == 3
    assert sidecar.metric("tie_queue_depth") == sidecar.metric("tie_running_requests") == 0


def test_priority_classes_are_strict_even_before_the_sidecar_hears(start, sidecar):
    driver = start(slots=1, policy="priority")
    driver.add("low-short", 2, priority=5)
    driver.add("long", 40)
    driver.add("short", 10)
    settle(driver, sidecar)
    driver.add("urgent", 60, priority=-1)
    driver.drain()
    assert driver.admitted == ["urgent", "short", "long", "low-short"]


def test_priority_is_ignored_when_stock_vllm_would_ignore_it(start, sidecar):
    driver = start(slots=1)
    driver.add("pushy", 40, priority=-9)
    driver.add("short", 10)
    settle(driver, sidecar)
    driver.drain()
    assert driver.admitted == ["short", "pushy"]


def test_nothing_newer_passes_an_overdue_request(start, socket_path, monkeypatch):
    with RunningSidecar(socket_path, max_wait_seconds=1000) as sidecar:
        driver = start(slots=1)
        overdue = driver.add("overdue", 90)
        add_all(driver, long=50, short=5)
        settle(driver, sidecar)
        # It falls due after the sidecar has made its picks.
        driver.scheduler._tie_ledger.find(overdue).arrived_at = time.monotonic() - 1001
        driver.drain()
    assert driver.admitted == ["overdue", "short", "long"]


def test_an_aborted_pick_is_passed_over(start, sidecar):
    from vllm.v1.request import RequestStatus

    driver = start(slots=1)
    add_all(driver, long=50, gone=2, short=9)
    settle(driver, sidecar)
    driver.scheduler.finish_requests("gone", RequestStatus.FINISHED_ABORTED)
    driver.drain()
    assert driver.finished == ["short", "long"]
    eventually(lambda: sidecar.metric("tie_queue_depth") == 0)


def test_a_request_waiting_for_its_grammar_blocks_nobody(start, sidecar):
    from vllm.sampling_params import SamplingParams, StructuredOutputsParams

    driver = start(slots=1)
    params = SamplingParams(max_tokens=9, structured_outputs=StructuredOutputsParams(regex="a+"))
    driver.add("grammar", 2, sampling_params=params).structured_output_request.grammar = Future()
    add_all(driver, long=9, short=5)
    settle(driver, sidecar)
    for _ in range(30):
        driver.step()
    assert driver.finished == ["short", "long"]
    settle(driver, sidecar)
    assert len(driver.scheduler.waiting) == sidecar.metric("tie_queue_depth") == 1


def test_requests_skipped_for_want_of_a_lora_slot_are_still_reordered(start, sidecar):
    from vllm.lora.request import LoRARequest

    driver = start(max_loras=1)
    sidecar.predictor.allowed.clear()
    driver.add("holder", 20, lora_request=LoRARequest("a", 1, "a"))
    for name, length in [("long", 60), ("middle", 30), ("short", 5)]:
        driver.add(name, length, lora_request=LoRARequest("b", 2, "b"))
    driver.step()
    sidecar.predictor.allowed.set()
    settle(driver, sidecar)
    driver.drain()
    assert driver.admitted == ["holder", "short", "middle", "long"]


def test_prompts_without_text_are_served(start, sidecar):
    import torch
    from vllm.pooling_params import PoolingParams

    driver = start(slots=1)
    driver.add("embeddings", 3, prompt_token_ids=None, prompt_embeds=torch.zeros(4, 64))
    driver.add("text", 20)
    driver.add("pooling", 0, sampling_params=None, pooling_params=PoolingParams(task="embed"))
    settle(driver, sidecar)
    driver.drain()
    assert driver.finished == ["pooling", "text", "embeddings"]
    assert sidecar.predictor.batches == [["text has length 20."]]


def test_an_answer_that_ends_at_a_stop_string_counts_as_complete(start, sidecar):
    from vllm.sampling_params import SamplingParams
    from vllm.v1.request import RequestStatus

    driver = start()
    driver.add("stopped", 90, sampling_params=SamplingParams(max_tokens=900, stop=["."]))
    driver.add("abandoned", 90)
    for _ in range(5):
        driver.step()
    settle(driver, sidecar)
    driver.scheduler.finish_requests(["stopped", "abandoned"], RequestStatus.FINISHED_ABORTED)
    settle(driver, sidecar)
    assert sidecar.metric("tie_prediction_error_count") == 1


def test_two_engines_share_a_sidecar_and_keep_their_own_order(start, sidecar):
    one, two = start(slots=1), start(slots=1)
    add_all(one, a=50, b=5)
    add_all(two, a=5, b=50, c=20)
    for driver in (one, two):
        settle(driver, sidecar)
    assert sidecar.metric("tie_engines_connected") == 2
    assert sidecar.metric("tie_queue_depth") == 5
    one.drain()
    two.drain()
    assert (one.admitted, two.admitted) == (["b", "a"], ["a", "c", "b"])


def churn(driver, seed):
    """Arrivals, aborts and far too little KV cache. Returns the lengths of those not aborted."""
    from vllm.v1.request import RequestStatus

    rng, lengths, requests = random.Random(seed), {}, []
    for number in range(80):
        name, length = f"r{number}", rng.randint(1, 120)
        lengths[name] = length
        requests.append(
            driver.add(name, length, priority=rng.choice([0, 0, 1]), arrival_time=number)
        )
        if rng.random() < 0.15:
            victim = rng.choice(list(lengths))
            if driver.scheduler.finish_requests(victim, RequestStatus.FINISHED_ABORTED):
                del lengths[victim]
        for _ in range(rng.randint(0, 12)):
            driver.step()
    driver.drain()
    assert sum(request.num_preemptions for request in requests) > 5
    return lengths


@pytest.mark.parametrize("policy", ["fcfs", "priority"])
def test_preemption_and_aborts_lose_and_repeat_nothing(start, sidecar, policy):
    driver = start(slots=6, blocks=16, policy=policy)
    settle(driver, sidecar)
    lengths = churn(driver, seed=1)
    assert sorted(driver.finished) == sorted(lengths)
    assert {name: driver.tokens[name] for name in lengths} == lengths
    assert len(driver.scheduler._tie_ledger) == 0
    settle(driver, sidecar)
    assert sidecar.metric("tie_queue_depth") == sidecar.metric("tie_running_requests") == 0


@pytest.mark.parametrize("policy", ["fcfs", "priority"])
def test_without_a_sidecar_every_decision_is_stock_vllms(start, policy):
    ours, stock = (start(tie=tie, slots=6, blocks=16, policy=policy) for tie in (True, False))
    churn(ours, seed=2)
    churn(stock, seed=2)
    assert (ours.admitted, ours.finished) == (stock.admitted, stock.finished)
