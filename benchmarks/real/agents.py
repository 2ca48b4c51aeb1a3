"""`make bench-agents-emulated`: agents in closed loops on real vLLM, with cache protection.

The GPU is emulated. With `cpu`, a real model runs on the CPU build, with contexts a tenth the size.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import agents, emulated, side_by_side
from benchmarks.harness.arms import CACHE
from tie.bench import _local

CPU_KV_TOKENS = 8192


class Plan(NamedTuple):
    seconds: float
    #: How many times as fast as a GPU it is emulated.
    speed: float
    caches: tuple[float, ...]
    #: The best limit on conversations, as `make bench-agents` finds it.
    limit: int | None
    at_once: int


PLANS = {
    "synthetic": Plan(180, 1, agents.CACHES, 14, 6),
    "unattended": Plan(1200, 4, (1.5,), 2, 3),
    "cpu": Plan(180, 1, (1.5,), None, 2),
}


def workload(name: str, folder: Path) -> agents.Agents:
    if name == "unattended":
        return agents.recorded(folder).unattended()
    if name == "synthetic":
        return agents.synthetic(0)
    small = agents.synthetic(0, scale=0.1)
    limits = small.engine.limits._replace(kv_tokens=CPU_KV_TOKENS)
    return small._replace(engine=replace(small.engine, limits=limits))


def measure(name: str, folder: Path, run: tuple[int, bool]) -> str:
    (users, with_tie), plan, work = run, PLANS[name], workload(name, folder)
    flags, command = (["--protect-cache"], _local.TIE_SERVE) if with_tie else ([], _local.STOCK)
    if name == "cpu":
        log = CACHE / f"logs/agents-{with_tie}.log"
        server = emulated.on_the_cpu(*flags, command=command, kv_tokens=CPU_KV_TOKENS, log=log)
    else:
        server = emulated.server(*flags, command=command, speed=plan.speed)
    jobs = work.jobs(users)
    for job in jobs if name == "cpu" else ():
        job.limit = job.length  # A real model would go on.
    with server:
        side_by_side.wait_for_the_others()
        emulated.replay(server.url, jobs, agents.BLOCK_TOKENS, until=plan.seconds, speed=plan.speed)
    figures = agents.told(work.figures(jobs, plan.seconds))
    return f"{name}, {users} agents, {'TIE' if with_tie else 'stock vLLM':<10} {figures}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="a folder with the traces")
    parser.add_argument("workload", choices=PLANS)
    args = parser.parse_args()
    plan, work = PLANS[args.workload], workload(args.workload, args.traces)
    runs = [(work.filling(size), with_tie) for size in plan.caches for with_tie in (False, True)]
    runs += [(plan.limit, False)] if plan.limit else []
    for line in side_by_side.each(partial(measure, args.workload, args.traces), runs, plan.at_once):
        print(line, flush=True)


if __name__ == "__main__":
    main()
