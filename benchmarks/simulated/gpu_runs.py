"""`make bench-gpu-runs`: the simulator, told only the hardware's name, against vLLM on real GPUs.

The runs are those of casys-kaist/LLMServingSim, with one request a row.
"""

import argparse
import json
import math
from pathlib import Path

import numpy as np

from tie.bench import _hardware
from tie.scheduling.cost._model import Limits
from tie.simulator._fleet import Fleet
from tie.simulator._job import Job
from tie.simulator._outcome import Outcome

#: Each run's GPU, model, tensor parallelism and vLLM's limits, as published with it.
SERVERS = {
    "llama-3.1-8b_rtx4090": ("rtx_4090", "meta-llama/Llama-3.1-8B", 1, Limits(256, 41_408, 2048)),
    "qwen3-32b_2xrtxpro6000": (
        "rtx_pro_6000_server",
        "Qwen/Qwen3-32B",
        2,
        Limits(128, step_tokens=2048),
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for name, server in SERVERS.items():
        real = recorded(folder / f"{name}.jsonl")
        requests = zip(real.arrived, real.lengths, real.prompt_tokens, strict=True)
        jobs = [
            Job(row, float(at), int(n), int(size)) for row, (at, n, size) in enumerate(requests)
        ]
        fleet = Fleet(_hardware.engine(*server), None, 1, "random", 0)
        fleet.submit(jobs)
        fleet.run_until(math.inf)
        simulated = means(Outcome.of(jobs))
        print(name)
        for figure, seconds in means(real).items():
            ours = simulated[figure]
            print(f"  {figure}: {seconds:.3g} s, simulated {ours:.3g} s, {ours / seconds - 1:+.0%}")


def recorded(path: Path) -> Outcome:
    keys = "queued_ts", "first_token_ts", "last_token_ts", "output_toks", "input_toks"
    rows = sorted([row[key] for key in keys] for row in map(json.loads, path.open()))
    queued, first, last, lengths, prompt_tokens = map(np.array, zip(*rows, strict=True))
    return Outcome(queued - queued[0], first - queued[0], last - queued[0], lengths, prompt_tokens)


def means(outcome: Outcome) -> dict[str, float]:
    later_tokens = np.maximum(1, outcome.lengths - 1)
    return {
        "latency": outcome.latency.mean(),
        "time to first token": (outcome.first_token - outcome.arrived).mean(),
        "time per token": ((outcome.finished - outcome.first_token) / later_tokens).mean(),
    }


if __name__ == "__main__":
    main()
