"""`make bench-objectives-emulated`: each simulated capacity, tried on the emulated GPU.

A whole case can last for hours, so each server gets the busiest stretch of it. The prompts are
random tokens, so TIE has no prediction, and is sent the rate that it holds without one.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from benchmarks.harness import emulated, side_by_side
from benchmarks.harness.objectives import Case, chosen
from tie.bench import _local
from tie.bench._capacity import Server
from tie.simulator._job import Job

#: The seconds of a stretch, and the runs that two cores can keep at a GPU's pace.
STRETCHES = {"chat": (45, 1), "azure-chat": (90, 4), "azure-code": (90, 4), "mooncake": (150, 8)}
#: From these, a new sidecar learns what steps cost: prompts and answers, in tokens.
WARM_UP = [(size, 10 + size % 90) for size in (50, 300, 1234, 4321, 9876, 20_050) * 3]


def confirm(run: tuple[Case, bool]) -> str:
    case, with_tie = run
    (rival, rates), (ttft, tpot) = case.kept(), case.objective
    if with_tie:
        server, rate = Server(replace(case.order, forecasts=None)), rates["no predictor"]
        flags = [f"--ttft-seconds={ttft}", f"--tpot-seconds={tpot}"]
    else:
        server, rate = rival, rates["rival"]
        budget = int(rival.step_tokens or 0)
        flags = [
            f"--max-num-batched-tokens={budget}",
            f"--max-num-seqs={min(budget, emulated.SLOTS)}",
            f"--scheduling-policy={'priority' if rival.shortest_first else 'fcfs'}",
        ]
    times = np.array(case.trial.arrivals)
    ends = np.searchsorted(times, times + rate * STRETCHES[case.kind][0])
    first = int((ends - np.arange(len(times))).argmax())
    rows = range(first, ends[first])
    trial = replace(case.trial, rows=rows, arrivals=(times[rows] - times[first]).tolist())
    simulated = trial.run(server, rate)
    with emulated.server(*flags, command=_local.TIE_SERVE if with_tie else _local.STOCK) as running:
        side_by_side.wait_for_the_others()
        warm_up = [Job(row, row / 3, length, size) for row, (size, length) in enumerate(WARM_UP)]
        emulated.replay(running.url, warm_up, seed=1)
        jobs, block_tokens = trial.jobs(server, rate), trial.engine.block_tokens
        real = emulated.replay(running.url, jobs, block_tokens, priority=lambda job: job.priority)
    told = (
        f"{name} {one.goodput(case.objective)['met']:.1%} met, waits to "
        f"{one.figures()['max_ttft_s']:.0f} s"
        for name, one in (("emulated GPU", real), ("simulated", simulated))
    )
    name = "TIE" if with_tie else "rival"
    return f"{case}, {name} at {rate:.3g}/s, {len(rows)} requests: {'; '.join(told)}"


def main() -> None:
    for kind, cases in groupby(sorted(chosen(__doc__)), key=lambda case: case.kind):
        runs = [(case, with_tie) for case in cases for with_tie in (False, True)]
        for line in side_by_side.each(confirm, runs, STRETCHES[kind][1]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
