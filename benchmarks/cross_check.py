"""One burst from two load generators, TIE's and `vllm bench serve`, on stock vLLM and on TIE.

vLLM's generator can only fix a length through `max_tokens`, which tells TIE the truth. So this
checks the measuring and the admission, and says nothing of the predictor.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from tie.bench import _live, _local
from tie.files import _trace

ROOT = Path(__file__).resolve().parent.parent
MODEL = ROOT / ".cache/models/replay"
REQUESTS, SLOTS, ROUNDS = 200, 32, 4
#: Mean seconds to the first token and to the last, and the tokens of all answers.
Figures = tuple[float, float, int]
THEIRS = (
    "from vllm.benchmarks.serve import add_cli_args, main;"
    "from vllm.utils.argparse_utils import FlexibleArgumentParser as Parser;"
    "add_cli_args(parser := Parser()); main(parser.parse_args())"
)


def vllm_bench(requests: list[tuple[str, int]], url: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        dataset, result = Path(folder, "dataset.json"), Path(folder, "result.json")
        turns = [[{"value": prompt}, {"value": " a" * length}] for prompt, length in requests]
        dataset.write_text(json.dumps([{"conversations": pair} for pair in turns]))
        flags = [
            *("--backend=openai-chat", "--endpoint=/v1/chat/completions", f"--base-url={url}"),
            *("--dataset-name=sharegpt", f"--dataset-path={dataset}", "--disable-shuffle"),
            *(f"--model={MODEL}", f"--num-prompts={len(requests)}", "--ignore-eos"),
            *("--temperature=0", "--percentile-metrics=ttft,e2el", "--disable-tqdm"),
            *("--save-result", f"--result-filename={result}"),
        ]
        command, env = [sys.executable, "-c", THEIRS, *flags], os.environ | _local.CPU_ENV
        subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL)
        report = json.loads(result.read_text())
    return report["mean_ttft_ms"] / 1e3, report["mean_e2el_ms"] / 1e3, report["total_output_tokens"]


def main() -> None:
    rows = _trace.read_trace(ROOT / ".cache/data/test.jsonl", None)
    pairs = zip((row.prompt for row in rows), _trace.lengths(rows, 2048), strict=True)
    # Within what vLLM's generator accepts, or it would drop some and repeat others.
    requests = [(p, n) for p, n in pairs if 40 <= len(p) <= 1000 and 4 <= n <= 1000][:REQUESTS]
    fixed = {"ignore_eos": True, "temperature": 0}
    bodies = [
        {"messages": [{"role": "user", "content": prompt}], "max_tokens": length, **fixed}
        for prompt, length in requests
    ]

    def tie_bench(url: str) -> Figures:
        outcome = _live.measure("tie bench serve", url, bodies, [0.0] * REQUESTS)
        return outcome.first_token.mean(), outcome.latency.mean(), outcome.lengths.sum()

    tools: dict[str, Callable[[str], Figures]] = {
        "tie bench serve": tie_bench,
        "vllm bench serve": partial(vllm_bench, requests),
    }
    setup = (MODEL, SLOTS, ROOT / ".cache/logs")
    results: dict[tuple[str, str], list[Figures]] = defaultdict(list)
    with _live.local_server(_live.STOCK, *setup) as stock, _live.local_server("tie", *setup) as tie:
        arms = list(product(tools, {_live.STOCK: stock.url, "tie": tie.url}.items()))
        # There and back again, so that a drift in the machine's speed falls on all alike.
        for tool, (name, url) in (arms + arms[::-1]) * (ROUNDS // 2):
            results[tool, name].append(tools[tool](url))
    for (tool, name), runs in results.items():
        first, whole, tokens = np.transpose(runs)
        print(
            f"{tool}, {name}: first token {first.mean():.2f} s, latency {whole.mean():.2f} s "
            f"{whole.round(2)}, {tokens.mean():.0f} tokens"
        )


if __name__ == "__main__":
    main()
