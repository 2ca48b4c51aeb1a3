"""`make bench-overload`: chat beside batch work, and minutes of overload, simulated."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.harness.objectives import Case, chosen
from benchmarks.harness.traffic import ENGINE, traffic
from tie.bench._capacity import BUDGETS, LONGEST_WAIT_SECONDS, Server, Trial
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.simulator._job import Job
from tie.simulator._outcome import Outcome
from tie.simulator._predictor import Order
from tie.simulator._workload import Workload

CHAT, BATCH = Objective(1, 0.03), Objective(600, 1)
CHAT_RATE, SECONDS, ATTAINMENT = 8.0, 180.0, 0.95
#: The batch job's clients, each of which sends its next request when the last has ended.
CLIENTS = (8, 16, 32, 48, 64, 96, 128, 256)
#: Of the rival's capacity: in each four minutes, the second is overloaded.
LOADS = (0.7, 1.5, 0.7, 0.7)


def beside_batch(kind: str, folder: Path, development: bool) -> None:
    chats = int(CHAT_RATE * SECONDS)
    chat, batch = (
        traffic("chat", folder, chats, development),
        traffic(kind, folder, 3000, development),
    )
    columns = ("lengths", "prompt_tokens", "limits")
    both = Workload(*([*getattr(chat.workload, c), *getattr(batch.workload, c)] for c in columns))
    times = [time / CHAT_RATE for time in chat.arrivals(in_bursts=False)]
    trial = Trial(both, ENGINE, CHAT, times)

    def run(server: Server, clients: int) -> tuple[float, float]:
        """The share of chat that met its objective, and the batch's requests a second."""
        jobs = both.jobs(range(len(both)), times + [0.0] * len(batch.workload))
        for number, job in enumerate(jobs):
            job.objective = CHAT if number < chats else BATCH
            job.priority = number >= chats and not server.order
            job.follows = jobs[number - clients] if number >= chats + clients else None
        trial.fleet(server).play(jobs, SECONDS)
        judged = [job for job in jobs[:chats] if job.arrived < SECONDS - 30]
        met = np.mean([job.finished < SECONDS and _met(job, CHAT) for job in judged])
        return float(met), sum(job.finished < SECONDS for job in jobs[chats:]) / SECONDS

    runs = {
        (budget, clients): run(Server(None, budget), clients)
        for budget in BUDGETS[:8]
        for clients in CLIENTS
    }
    met, rate = run(Server(Order(Settings())), CLIENTS[-1])
    print(f"chat beside {kind}: TIE met {met:.1%}, with {rate:.2f} batch requests a second")
    held = [key for key in runs if runs[key][0] >= ATTAINMENT]
    for keys in (held, [key for key in held if key[1] == CLIENTS[-1]]):
        if best := max(keys, key=lambda key: runs[key][1], default=None):
            print(
                f"  priorities, a budget of {best[0]} and {best[1]} clients:",
                f"{runs[best][0]:.1%} and {runs[best][1]:.2f},",
                f"so TIE has {rate / runs[best][1]:.2f}×",
            )


def overloaded(case: Case) -> None:
    trial, order, rate = case.trial, case.order, case.kept()[1]["rival"]
    # The arrivals' clock runs at each minute's rate.
    minutes = np.arange(len(trial.arrivals))
    arrived = np.concatenate([[0], np.cumsum(60 * rate * np.resize(LOADS, len(minutes) - 1))])
    trial = replace(trial, arrivals=np.interp(trial.arrivals, arrived, 60 * minutes).tolist())

    def run(server: Server) -> tuple[int, float]:
        outcome = trial.run(server, 1)
        misses = np.logical_or(*outcome.missed(trial.objective)).sum()
        return int(misses), outcome.figures()["max_ttft_s"]

    rival = min(map(run, trial.stock_servers()))
    runs = {"rival": rival, "TIE": run(Server(order))}
    if rival[1] > LONGEST_WAIT_SECONDS:
        patient = replace(order.settings, max_wait_seconds=rival[1])
        runs["TIE with that maximum wait"] = run(Server(replace(order, settings=patient)))
    told = (
        f"{name} {misses} misses, waits to {wait:.0f} s" for name, (misses, wait) in runs.items()
    )
    print(f"{case}: {'; '.join(told)}", flush=True)


def _met(job: Job, objective: Objective) -> bool:
    return not any(half[0] for half in Outcome.of([job]).missed(objective))


def main() -> None:
    cases = [case for case in chosen(__doc__) if not case.in_bursts]
    for case in cases:
        if case.kind.startswith("azure") and not case.is_tight:
            beside_batch(case.kind, case.folder, case.development)
    for case in cases:
        overloaded(case)


if __name__ == "__main__":
    main()
