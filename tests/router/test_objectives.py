"""Latency objectives in the picker, on real Envoy."""

import time

import pytest

from tests.router.rig import statuses
from tests.router.test_queue import fill, release_one_by_one
from tests.support.waiting import eventually
from tie.scheduling._objective import TPOT_HEADERS, TTFT_HEADERS, WAITED_HEADER

pytestmark = pytest.mark.slow

TTFT, TPOT = TTFT_HEADERS[0], TPOT_HEADERS[0]


def test_objectives_set_the_order_and_reach_the_pod_with_the_time_held(pod, router):
    front = router(one := pod(), flags=["--ttft-seconds=2000", "--tpot-seconds=0.1"])
    asked = fill(front, one)
    before = time.monotonic()
    for text, headers in {
        "length 5 loose": {TTFT: "3000000", WAITED_HEADER: "86400000"},
        "length 50 usual": {},
        "length 900 tight": {TTFT_HEADERS[1]: "1e6", TPOT_HEADERS[1]: "40"},
    }.items():
        asked.append(front.ask(text, headers=headers))
    front.holds(3)
    held_since = time.monotonic()
    eventually(lambda: front.pressure()["oldest_wait_seconds"] > 1.5)
    least = time.monotonic() - held_since
    release_one_by_one(one, 3)
    most = time.monotonic() - before
    one.flow()
    assert statuses(asked) == [200] * 5
    assert [text.split()[2] for text in one.texts[2:]] == ["tight", "usual", "loose"]
    told = [[float(s.headers[name]) / 1000 for name in (TTFT, TPOT)] for s in one.seen[2:]]
    assert told == [[1000, 0.04], [2000, 0.1], [3000, 0.1]]
    assert all(least <= float(s.headers[WAITED_HEADER]) / 1000 <= most for s in one.seen[2:])


def test_a_bad_header_is_named_a_late_request_is_served_and_no_wait_can_be_forged(pod, router):
    front = router(one := pod())
    names = (*TTFT_HEADERS, *TPOT_HEADERS)
    for name, value in zip(names, ("soon", "-1", "nan", "1e99"), strict=True):
        answer = front.ask(headers={name: value}).result()
        assert answer.status == 400 and answer.json()["error"]["message"].startswith(name)
    assert front.metric("requests_total", result="bad_header") == 4 and not one.seen

    asked = [*fill(front, one), front.ask(headers={TTFT: "0.001"})]
    front.holds(1)
    one.flow()
    assert statuses(asked) == [200] * 3

    front.picker.kill()
    front.picker.wait()
    assert front.ask(headers={TTFT: "500", WAITED_HEADER: "9000"}).result().status == 200
    assert one.seen[-1].headers[TTFT] == "500" and WAITED_HEADER not in one.seen[-1].headers


def test_a_tenant_that_fills_a_pod_cannot_pass_another_there(pod, router):
    front = router(one := pod(slots=2))
    asked = []
    for tenant, text in (("quiet", "length 5"), ("flood", "length 900"), ("flood", "length 900")):
        headers = {TTFT_HEADERS[1]: "1e6"} if tenant == "flood" else {}
        asked.append(front.ask(text, tenant, headers, ignore_eos=True, max_tokens=int(text[7:])))
        eventually(lambda: len(one.seen) == len(asked))
    one.flow()
    assert statuses(asked) == [200] * 3
    assert [seen.headers.get(TTFT) for seen in one.seen] == [None, "1000000.0", "0"]
