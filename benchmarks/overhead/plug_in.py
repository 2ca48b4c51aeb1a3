"""The processor time that the plug-in adds to a step, apart from the sidecar and the model.

vLLM's real scheduler is stepped with no model, at a real engine's pace, with TIE and without.
The sidecar is another process, on another core.
"""

import os
import tempfile
import time
from collections.abc import Sequence
from itertools import count, cycle

import numpy as np

from benchmarks.harness.arms import CACHE, keep_the_engines_apart, sidecar
from tests.engine.contract.driver import Driver
from tests.support.waiting import eventually
from tie.scheduling.cost._logt import Floats

STEPS, ROUNDS = 150, 3
#: A step of the emulated GPU, with all of its slots in use and some prompts to read.
SLOTS, STEP_SECONDS = 256, 0.03
#: The sidecar's flags, and the requests that wait.
CASES = (((), 0), ((), 100), (("--ttft-seconds=10", "--tpot-seconds=0.05"), 100))


def print_added(requests: Sequence[tuple[str, int]]) -> None:
    """`requests` are prompts with their answers' lengths."""
    for flags, depth in CASES:
        with tempfile.TemporaryDirectory(prefix="tie-") as folder:
            os.environ["TIE_SOCKET"] = socket = f"{folder}/sidecar.sock"
            with sidecar(socket, flags) as url:
                keep_the_engines_apart(this_is_one=True)
                added = [
                    _per_step(requests, depth, url) - _per_step(requests, depth, None)
                    for _ in range(ROUNDS)
                ]
        loop, whole = np.median(added, axis=0)
        print(
            f"plug-in, {depth} waiting {' '.join(flags)}: {1e6 * loop:.0f} µs a step in the step",
            f"loop ({loop / STEP_SECONDS:.1%}), and {1e6 * whole:.0f} µs in all threads",
            flush=True,
        )


def _per_step(requests: Sequence[tuple[str, int]], depth: int, sidecar_url: str | None) -> Floats:
    """The seconds of this thread, and of the process."""
    model = CACHE / "models/replay"
    driver = Driver(model, asynchronous=True, tie=bool(sidecar_url), slots=SLOTS, blocks=20_000)
    supply = zip(count(), cycle(requests))

    def step() -> None:
        for _ in range(SLOTS + depth - len(driver.scheduler.requests)):
            number, (prompt, length) = next(supply)
            driver.add(str(number), length, prompt)
        driver.step()

    step()
    if sidecar_url:
        eventually(lambda: driver.scheduler._tie_link._following)
    start = np.array([time.thread_time(), time.process_time()])
    for _ in range(STEPS):
        step()
        time.sleep(STEP_SECONDS)
    spent: Floats = np.array([time.thread_time(), time.process_time()]) - start
    driver.scheduler.shutdown()
    return spent / STEPS
