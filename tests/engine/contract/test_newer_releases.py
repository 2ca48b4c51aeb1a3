"""What vLLM gained after 0.32."""

import pytest

from tests.engine.contract.helpers import settle
from tests.support.sidecar import RunningSidecar


@pytest.fixture(autouse=True)
def newer_release():
    from vllm.v1.core.sched import request_queue

    if not hasattr(request_queue, "TalliedRequestQueue"):
        pytest.skip("this vLLM is older; test_upstream.py runs this on the newest")


def test_the_workload_tally_still_counts_waiting_requests(start):
    ours, stock = start(slots=1), start(slots=1, tie=False)
    for driver in (ours, stock):
        for name in "abc":
            driver.add(name, 5)
        driver.step()
    summaries = [driver.scheduler.queued_workload_tally.summary() for driver in (ours, stock)]
    assert summaries[0] == summaries[1] != type(ours.scheduler.queued_workload_tally)().summary()


def test_cache_aware_admission_reorders_within_the_head_of_ties_order(start, socket_path):
    shared = "A prefix that fills a few blocks of the cache. " * 12
    with RunningSidecar(socket_path) as sidecar:
        driver = start(slots=1, cache_aware_admission_window=2, cache_aware_admission_threshold=0)
        settle(driver, sidecar)
        driver.add("warm", 2, prompt=shared + "length 2")
        driver.drain()
        driver.add("longest", 60)
        driver.add("cached", 20, prompt=shared + "length 20")
        driver.add("shortest", 5)
        settle(driver, sidecar)
        driver.drain()
        assert driver.admitted == ["warm", "cached", "shortest", "longest"]
        settle(driver, sidecar)
        assert sidecar.metric("tie_admissions_total") == 4
