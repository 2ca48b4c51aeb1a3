"""The pure rules of the shared queue, on virtual time."""

import math
import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tie.scheduling._objective import Objective
from tie.scheduling._request import Request
from tie.scheduling._settings import Settings
from tie.scheduling.cost._kv_layout import KvGroup, KvLayout
from tie.scheduling.cost._model import Limits, Prompt, StepCosts, Work
from tie.scheduling.fleet._entry import Entry
from tie.scheduling.fleet._fair_shares import MAX_TENANTS, OTHERS
from tie.scheduling.fleet._leases import LEASE_SECONDS, MAX_PICKERS, LeaseRequest, Leases
from tie.scheduling.fleet._pod import PodLoad
from tie.scheduling.fleet._sent_prefixes import SentPrefixes
from tie.scheduling.fleet._shared_pressure import shared_pressure
from tie.scheduling.fleet._shared_queue import SharedQueue
from tie.scheduling.fleet._tenancy import Tenancy, Use

COSTS = StepCosts()


def queue_over(limits, pods="a", **settings):
    queue = SharedQueue(Settings(**settings), block_tokens=100)
    for name in pods:
        queue.hear(name, PodLoad(limits, costs=COSTS), 0)
    return queue


def add(queue, length=10, tokens=0, now=0, priority=0, **fields):
    request = Request(next(queue.tickets), now, length, Prompt(tokens), priority, True)
    queue.add(entry := Entry(request, **fields), now)
    return entry


def serve(queue, count, stretch=lambda entry: 1):
    """One at a time. Gives each tenant's output tokens."""
    served = Counter()
    for _ in range(count):
        entry = next(queue.releases(0))
        served[entry.tenant] += (length := entry.request.limit * stretch(entry))
        queue.end(entry)
        queue.settle(entry, Work(0, length, 0), complete=True)
    return served


def test_tenants_get_equal_engine_time_whatever_their_requests_are_like():
    queue = queue_over(Limits(1))
    for tenant, length, count in (("short", 10, 3000), ("long", 500, 100), ("wrong", 10, 300)):
        for _ in range(count):
            add(queue, length, tenant=tenant)
    served = serve(queue, 1500, lambda entry: 10 if entry.tenant == "wrong" else 1)
    assert max(served.values()) < 1.1 * min(served.values()) and len(served) == 3


def test_an_idle_tenant_leaves_its_share_to_others_and_saves_nothing_up():
    queue = queue_over(Limits(1))
    for _ in range(200):
        add(queue, tenant="busy")
    assert serve(queue, 100) == {"busy": 1000}
    for _ in range(100):
        add(queue, tenant="late")
    assert serve(queue, 40)["late"] == pytest.approx(200, abs=20)


def test_a_request_that_its_pod_refused_costs_its_tenant_nothing():
    queue = queue_over(Limits(1))
    mistake = add(queue, 30_000, tenant="clumsy")
    assert next(queue.releases(0)) is mistake
    for tenant in ("clumsy", "other") * 10:
        add(queue, tenant=tenant)
    mistake.failed = True
    queue.end(mistake)
    assert queue.settle(mistake) == 0
    assert serve(queue, 10) == {"clumsy": 50, "other": 50}


def test_tenants_are_bounded_and_forgotten():
    queue = queue_over(Limits(1))
    entries = [add(queue, tenant=str(n)) for n in range(MAX_TENANTS + 50)]
    assert [entry.tenant for entry in entries].count(OTHERS) == 50
    serve(queue, len(entries))
    assert "0" not in queue.shares and add(queue, tenant="new").tenant == "new"


def test_a_short_queue_lets_nothing_be_passed_for_long_and_a_deep_one_does():
    for waiting, longest, first in ((4, 900, 900), (40, 900, 10), (4, 9000, 10)):
        queue = queue_over(Limits(31))
        running = [add(queue) for _ in range(32)]
        assert len(list(queue.releases(0))) == 32
        for length in (longest, *[10] * (waiting - 1)):
            add(queue, length)
        queue.end(running[0])
        assert [entry.request.limit for entry in queue.releases(2)] == [first]


@pytest.mark.parametrize(("policy", "passes"), [("tie", True), ("fcfs", False)])
def test_a_cheap_request_goes_to_a_full_pod_that_would_start_it_first(policy, passes):
    queue = queue_over(Limits(256), policy=policy)
    for _ in range(5):
        add(queue, tokens=4000)
    assert len(list(queue.releases(0))) == 4
    cheap = add(queue, tokens=100)
    assert list(queue.releases(0)) == [cheap] * passes


def test_a_near_deadline_fills_a_pod_past_full_but_not_without_end():
    queue = queue_over(Limits(7))
    for _ in range(20):
        add(queue, asked=Objective(600))
    queue.heartbeat(0)
    assert len(list(queue.releases(0))) == 8
    urgent = [add(queue, 900, asked=Objective(1)) for _ in range(5)]
    assert list(queue.releases(0)) == urgent[:2]


@pytest.mark.parametrize(("asked", "turns"), [(Objective(1), 50), (Objective(1, 0.001), 34)])
def test_a_deadline_gains_a_tenant_no_turns_and_a_pace_costs_it_some(asked, turns):
    queue = queue_over(Limits(1))
    for _ in range(200):
        add(queue, tenant="pushy", asked=asked)
        add(queue, tenant="plain")
    queue.heartbeat(0)
    assert serve(queue, 100)["pushy"] == pytest.approx(10 * turns, abs=10)


@pytest.mark.parametrize(
    ("others", "granted"),
    [
        ([], (1, 0.01)),
        ([(Use("b"), 20)], (1, 0.04)),
        ([(Use("b"), 5)], (math.inf, 0.04)),
        ([(Use("b", has_deadline=True, has_pace=True), 5)], (1, 0.02)),
        ([(Use(name), 20) for name in "bcdefgh"], (1, 0.1)),
    ],
    ids=["alone", "the smaller", "the larger", "all ask", "one of many"],
)
def test_what_a_tenant_is_granted_on_a_busy_pod(others, granted):
    tenancy = Tenancy()
    for use, seconds in [(Use("a"), 10), *others]:
        tenancy.count(use, seconds, 1)
    assert tenancy.granted("a", Objective(1, 0.01), Objective(tpot=0.1), step=0.02) == granted


def test_a_conversation_starts_where_there_is_room_and_moves_only_to_escape_a_hold():
    limits = Limits(8, kv_tokens=50_000)
    queue = queue_over(limits, pods="ab")

    def turn(now, **demands):
        for name, demand in demands.items():
            queue.hear(name, PodLoad(limits, costs=COSTS, cache_demand=demand), now)
        entry = add(queue, tokens=5000, now=now, blocks=range(50))
        queue.end(next(queue.releases(now)))
        return entry.placed[0].name

    assert turn(1, a=0.6, b=0.3) == "b"
    assert turn(2, a=0.1, b=0.9) == turn(3, a=0.9, b=1.5) == "b"
    assert turn(4, a=0.3, b=1.5) == "a"


def test_priority_comes_first_within_a_tenant():
    queue = queue_over(Limits(1))
    add(queue, 1)
    urgent = add(queue, 900, priority=-1)
    assert next(queue.releases(0)) is urgent


@pytest.mark.parametrize(
    ("limits", "fields", "released"),
    [
        (Limits(8), {}, 9),
        (Limits(8), {"samples": 4}, 3),
        (Limits(256, kv_tokens=5000), {"tokens": 1000}, 5),
        # Layers with a window of 100 tokens, in which a prompt takes little of the cache.
        (
            Limits(256, 5000, kv_layout=KvLayout((KvGroup(0.5), KvGroup(0.5, 100)))),
            {"tokens": 1000},
            10,
        ),
        # A second and a half of reading.
        (Limits(256), {"tokens": 4000}, 4),
    ],
)
def test_a_pod_is_filled_to_whichever_limit_comes_first(limits, fields, released):
    queue = queue_over(limits)
    for _ in range(50):
        add(queue, **fields)
    assert len(list(queue.releases(0))) == released


def test_prompts_that_take_less_cache_than_estimated_make_room_for_more():
    limits = Limits(256, kv_tokens=10_000)
    queue, running = queue_over(limits), 0
    for _ in range(100):
        add(queue, tokens=1000)
    for tick in range(1, 200):
        running += len(list(queue.releases(tick / 5)))
        queue.hear("a", PodLoad(limits, running, COSTS, kv_tokens=250 * running), tick / 5)
    assert running in (40, 41)


def test_requests_queued_while_there_was_no_pod_go_to_the_first_that_comes():
    queue = SharedQueue(Settings(), block_tokens=100)
    entries = [add(queue, length) for length in (300, 100, 200)]
    assert not list(queue.releases(0)) and shared_pressure(queue, 0)["waiting_seconds"] is None
    queue.hear("new", PodLoad(Limits(1), costs=COSTS), 1)
    assert shared_pressure(queue, 1)["waiting_seconds"] == pytest.approx(600 * 0.0201)
    assert list(queue.releases(1)) == entries[1:]


def test_a_pod_that_missed_a_check_is_still_known_to_be_full():
    queue = queue_over(Limits(1))
    for _ in range(5):
        add(queue)
    assert len(list(queue.releases(0))) == 2
    queue.lose("a")
    queue.hear("a", PodLoad(Limits(1), costs=COSTS), 1)
    assert not list(queue.releases(1))


def test_one_hot_pod_overflows_and_the_others_keep_their_affinity():
    queue = queue_over(Limits(8), pods="abc")

    def place(first_block, now):
        for name, pod in queue.pods.items():
            queue.hear(name, PodLoad(Limits(8), pod.slots, COSTS), now)
        add(queue, tokens=5000, now=now, blocks=range(first_block, first_block + 50))
        return next(queue.releases(now)).placed[0].name

    hot, quiet = place(0, 1), place(100, 2)
    flood = [place(0, now) for now in range(3, 17)]
    assert flood[:7] == [hot] * 7 and set(flood) > {hot}
    assert quiet != hot and place(100, 20) == quiet


def test_prefixes_are_forgotten_from_their_ends():
    prefixes = SentPrefixes(block_tokens=10)
    prefixes.add([1, 2, 3, 4], kv_tokens=50)
    prefixes.add([7, 8, 9], kv_tokens=50)
    assert [prefixes.cached_tokens(b) for b in ([1, 2, 3, 4], [7, 8, 5], [5], [])] == [20, 20, 0, 0]


@given(st.integers(2, 5), st.integers())
def test_pickers_that_keep_to_their_shares_never_hold_more_than_a_pod(pickers, seed):
    chance, leases = random.Random(seed), Leases()
    held, shares = [0.0] * pickers, [0.0] * pickers
    for _ in range(200):
        n = chance.randrange(pickers)
        if chance.random() < 0.5:
            shares[n], _ = leases.renew(str(n), LeaseRequest(held[n], 0, chance.random() < 0.5), 0)
        else:
            held[n] = chance.choice([max(held[n], shares[n]), held[n] * chance.random()])
        assert sum(held) <= 1 + 1e-9


def test_a_busy_picker_gets_what_an_idle_or_a_dead_one_leaves():
    leases, busy, idle = Leases(), LeaseRequest(0, 0, True), LeaseRequest(0.1, 3, False)
    for _ in range(3):
        shares = leases.renew("idle", idle, 0), leases.renew("busy", busy, 0)
    assert shares == ((pytest.approx(0.1), 0), (pytest.approx(0.9), 3))
    assert leases.renew("busy", busy, LEASE_SECONDS) == (1, 0)
    for n in range(1000):
        _, others = leases.renew(str(n), LeaseRequest(0, 1, False), LEASE_SECONDS)
    assert others <= MAX_PICKERS
