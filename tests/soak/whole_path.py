"""Envoy, the picker, two replicas on emulated GPUs and several tenants, under faults.

The first replica lives through the run, so that its memory can be watched. The last quarter of the
requests has no faults, so that the same can be done for the picker and the sidecars.
"""

import asyncio
from collections import Counter
from functools import partial

import psutil

from tests.router.rig import or_none
from tests.soak.fleet_faults import FleetFaults
from tests.soak.load import TENANTS
from tests.soak.witness import SUFFIX
from tests.support.waiting import until
from tie.bench._local import metric

_WARM_UP, _CALM = 0.2, 0.25
_RESTARTED = ("picker", "sidecar")


async def soak(fleet, load, faults, requests, seed, say=lambda _: None):
    """`faults` names methods of FleetFaults. It sends at least `requests`, and never pauses."""
    breaker, most = FleetFaults(fleet, seed), float("inf")
    lasting = _parts("router", fleet.process) | _parts("replica 1", fleet.servers[0].process)
    lasting = {name: one for name, one in lasting.items() if not name.endswith(_RESTARTED)}
    sending = asyncio.create_task(load.send_while(lambda: load.counts["sent"] < most))

    async def reach(sent):
        while load.counts["sent"] < sent:
            if sending.done():
                sending.result()
            await asyncio.sleep(0.1)

    async def strike(part):
        """The faults of one part, in order, each once its share of the requests has been sent."""
        for number, fault in enumerate(faults, start=1):
            if fault.endswith(part):
                await reach(requests * (1 - _CALM) * number / len(faults))
                await asyncio.to_thread(getattr(breaker, fault))
                counts = {**load.counts, "failed": len(load.failed)}
                say(f"fault {number} of {len(faults)}, {fault}: {counts}")

    async def watch_the_holds():
        highest, held = 0, partial(metric, fleet.servers[0].sidecar_url, "tie_conversations_held")
        while not sending.done():
            highest = max(highest, await asyncio.to_thread(or_none, held) or 0)
            await asyncio.wait([sending], timeout=2)
        return highest

    async def once_warm():
        await reach(requests * _WARM_UP)
        return _megabytes(lasting)

    watching = asyncio.create_task(watch_the_holds())
    try:
        memory, *_ = await asyncio.gather(once_warm(), *map(strike, (*_RESTARTED, "replica")))
        await asyncio.to_thread(breaker.wait_until_mended)
        end = max(requests, load.counts["sent"] + requests * _CALM / 2)
        await reach((load.counts["sent"] + end) / 2)
        everything = _parts("router", fleet.process)
        for number, server in enumerate(fleet.servers, start=1):
            everything |= _parts(f"replica {number}", server.process)
        memory = _megabytes(everything) | memory
        await reach(end)
        after = _megabytes(everything)
    finally:
        most = 0
        await sending
        most_held = await watching

    await until(lambda: not _left_over(fleet))
    return {
        **load.counts,
        "faults": Counter(faults),
        "answered_by_tenant": load.answered_by_tenant,
        "wrong": load.wrong,
        **_account(fleet, load, breaker),
        "most_conversations_held": most_held,
        "released_by_the_last_picker": metric(
            fleet.picker_url, "tie_picker_requests_total", result="released"
        ),
        "megabytes": {name: [memory[name], after[name]] for name in after},
    }


def check(report, requests):
    for fault in ("wrong", "answered_twice", "answered_by_none", "failed_for_no_reason"):
        assert not report[fault], f"{fault}: {report[fault]!s:.2000}"
    ended = report["answered"] + report.get("cancelled", 0) + report["cut_by_a_killed_replica"]
    assert ended == report["sent"] >= requests
    assert report["answered_by_tenant"].keys() == TENANTS.keys()
    assert report["released_by_the_last_picker"] > 0


def _account(fleet, load, breaker):
    """Holds what the clients saw against what each replica wrote down."""
    on_killed, elsewhere = set(), Counter()
    for path in fleet.folder.glob(f"*{SUFFIX}"):
        (on_killed if int(path.stem) in breaker.killed else elsewhere).update(
            path.read_text().split()
        )
    unexplained = {name: error for name, error in load.failed.items() if name not in on_killed}

    def met_a_sickness(name):
        sent, _, ended = load.answered[name]
        return any(sent < end and start < ended for start, end in breaker.sick)

    usual = [name for name in load.answered if not met_a_sickness(name)]
    waits = {name: began - sent for name, (sent, began, _) in load.answered.items()}
    return {
        "longest_wait_seconds": max(map(waits.get, usual), default=0),
        "longest_wait_with_a_sick_replica": max(waits.values()),
        "cut_by_a_killed_replica": len(load.failed) - len(unexplained),
        "failed_for_no_reason": unexplained,
        # A request may be taken back just as its replica recovers. Its client gets one answer.
        "answered_twice": [name for name in usual if elsewhere[name] > 1],
        "answered_by_none": [n for n in load.answered if not (elsewhere[n] or n in on_killed)],
    }


def _left_over(fleet):
    gauges = [(fleet.picker_url, "tie_picker_running_requests")]
    for server in fleet.servers:
        gauges += [(server.url, f"vllm:num_requests_{state}") for state in ("running", "waiting")]
        gauges += [(server.sidecar_url, f"tie_{n}") for n in ("queue_depth", "running_requests")]
    values = [or_none(lambda gauge=gauge: metric(*gauge)) for gauge in gauges]
    return fleet.pressure()["waiting_requests"] or any(value != 0 for value in values)


def _parts(prefix, parent):
    """Its processes by name, without Python's own helpers."""
    parts = {}
    for one in (root := psutil.Process(parent.pid), *root.children(recursive=True)):
        words = one.cmdline()
        roles = [role for role in (*_RESTARTED, "tie.engine") if role in words]
        name = "supervisor" if one == root else roles[0] if roles else one.name()
        if not name.startswith("python"):
            parts[f"{prefix}: {name}"] = one
    return parts


def _megabytes(processes):
    return {name: round(one.memory_info().rss / 1e6, 1) for name, one in processes.items()}
