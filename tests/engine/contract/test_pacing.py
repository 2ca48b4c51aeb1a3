"""vLLM's real schedulers under advice that sets the steps' budget, or holds requests."""

import math
import time
from types import SimpleNamespace

import pytest

from tests.engine.contract.helpers import settle
from tests.engine.contract.test_fail_open import answering
from tests.support.sidecar import RunningSidecar
from tests.support.waiting import eventually
from tie_proto.v1.scheduler_pb2 import Hold, Pacing

#: In hours, beside which the real clock stands still: a step takes 2, and five prompt tokens 1.
HOUR = 3600
PACING = Pacing(costs=[2 * HOUR, 0, HOUR / 5, 0, 0], tpot_seconds=10 * HOUR)


def follow(driver):
    eventually(lambda: (stream := driver.scheduler._tie_link._stream) and stream.answered)


def prompt(name, tokens):
    return {"prompt_token_ids": [1000 + ord(name[0])] * tokens}


@pytest.fixture
def step(monkeypatch):
    """Takes one, lets as much time pass as it would take, and returns the tokens that it read."""
    passed = 0.0
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + passed)
    for module in ("_pacer", "_scheduler"):
        monkeypatch.setattr(f"tie.engine.{module}.time", clock)
    monkeypatch.setattr("tie.engine._link.STALE_SECONDS", 60)

    def take(driver):
        nonlocal passed
        requests = list(driver.scheduler.requests.values())

        def read():
            return sum(min(one.num_computed_tokens, one.num_prompt_tokens) for one in requests)

        before = read()
        driver.step()
        passed += PACING.costs[0] + PACING.costs[2] * (read() - before)
        return read() - before

    return take


@pytest.mark.parametrize(
    "options",
    [{}, {"drafts": 2}, {"policy": "priority"}, {"stages": 2}, {"groups": ("full", "mamba")}],
    ids=str,
)
def test_a_long_prompt_is_read_at_the_pace_that_an_answer_allows(start, socket_path, step, options):
    with answering(pacing=PACING)(socket_path):
        driver = start(**options)
        follow(driver)
        driver.add("answer", 80)
        while not driver.tokens["answer"]:
            step(driver)
        driver.add("long", 3, **prompt("long", 900))
        chunks = [step(driver) for _ in range(120)]
        assert driver.scheduler.max_num_scheduled_tokens == 4096
        assert sum(chunks) == 900
        assert max(chunks) < 300
        driver.drain()
    stock = start(tie=False, **options)
    stock.add("answer", 80)
    stock.add("long", 3, **prompt("long", 900))
    stock.drain()
    assert driver.tokens == stock.tokens


def test_the_budget_never_exceeds_vllms(start, socket_path, step):
    with answering(pacing=PACING)(socket_path):
        driver = start(budget=64)
        follow(driver)
        driver.add("answer", 200)
        for _ in range(50):
            step(driver)
        driver.add("long", 3, **prompt("long", 900))
        assert max(step(driver) for _ in range(20)) == 63


def test_without_chunked_prefill_a_prompt_waits_until_it_fits_whole(start, socket_path, step):
    with answering(pacing=PACING)(socket_path):
        driver = start(enable_chunked_prefill=False)
        follow(driver)
        driver.add("answer", 200)
        while not driver.tokens["answer"]:
            step(driver)
        driver.add("long", 3, **prompt("long", 900))
        chunks = [step(driver) for _ in range(40)]
    assert set(chunks) == {0, 900}
    assert chunks.index(900) > 15


def test_a_short_prompt_passes_a_long_one_that_is_being_read(start, socket_path):
    with RunningSidecar(socket_path, ttft_seconds=1e4) as sidecar:
        driver = start(budget=64)
        driver.add("warm", 50)
        settle(driver, sidecar)
        driver.drain()
        driver.add("long", 3, **prompt("long", 900))
        driver.step()
        driver.add("short", 3, trace_headers={"tie-objective": "1000 inf 0"})
        settle(driver, sidecar)
        driver.drain()
        settle(driver, sidecar)
        assert driver.finished == ["warm", "short", "long"]
        assert sidecar.metric("tie_objective_requests_total", result="met") == 3


@pytest.mark.parametrize("advice", [{"pacing": PACING}, {"hold": Hold()}], ids=["pace", "hold"])
def test_the_engine_is_stock_as_soon_as_the_sidecar_is_gone(start, socket_path, step, advice):
    driver = start()
    driver.add("answer", 80)
    while not driver.tokens["answer"]:
        step(driver)
    with answering(**advice)(socket_path):
        follow(driver)
        long = driver.add("long", 3, **prompt("long", 900))
        step(driver)
        assert long.num_computed_tokens < 300
    eventually(lambda: not driver.scheduler._tie_link._stream)
    step(driver)
    assert long.num_computed_tokens == 900


def test_a_hold_ends_at_the_maximum_wait_and_spares_small_requests(start, socket_path, step):
    with answering(hold=Hold(spare_tokens=100), max_wait_seconds=5 * HOUR)(socket_path):
        driver = start()
        follow(driver)
        driver.add("large", 3, **prompt("large", 900))
        driver.add("small", 30)
        step(driver)
        assert driver.admitted == ["small"]
        step(driver)
        step(driver)
        assert driver.admitted == ["small", "large"]


@pytest.mark.parametrize(
    "pacing",
    [Pacing(costs=[1], tpot_seconds=1), Pacing(costs=[math.nan] * 5, tpot_seconds=1), Pacing()],
    ids=["too few costs", "NaN", "empty"],
)
def test_terms_that_cannot_be_true_are_not_followed(start, socket_path, log, pacing):
    with answering(pacing=pacing)(socket_path):
        driver = start()
        eventually(lambda: "answers nonsense" in log.text)
        assert not driver.scheduler._tie_link.advice().pacing


def test_a_session_is_another_under_another_salt(start):
    from tie.engine._prompt import session

    driver = start()
    a, b, again = (
        driver.add(name, 1, session_id="s", cache_salt=salt)
        for name, salt in zip("abc", "xyx", strict=True)
    )
    assert session(a) == session(again) != session(b)
