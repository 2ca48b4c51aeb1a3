"""`make bench-adapters`: a backlog over more LoRA adapters than an engine runs at once.

It goes to two real replicas through `tie router`, and to two stock servers, half to each.
"""

import argparse
import random
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.harness.arms import CACHE, EOS, keep_the_engines_apart
from benchmarks.real.routers import tie_router
from tests.support.adapters import LORA_FLAGS, adapter
from tie.bench import _client, _live, _local
from tie.files import _trace

ADAPTERS, MAX_LORAS, MAX_TOKENS, SLOTS = 8, 2, 256, 16


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--requests", type=int, default=300)
    args = parser.parse_args()
    rows = _trace.read_trace(CACHE / "data/test.jsonl", None, args.rounds * args.requests)
    names, chance = [f"adapter-{number}" for number in range(ADAPTERS)], random.Random(0)
    with ExitStack() as stack:
        path = adapter(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tie-"))))
        flags = [*LORA_FLAGS, f"--max-loras={MAX_LORAS}", f"--max-cpu-loras={ADAPTERS}"]
        flags += ["--lora-modules", *(f"{name}={path}" for name in names)]
        stock, ours = (start(stack, each, *flags) for each in (_local.STOCK, _local.TIE_SERVE))
        for server in (*stock, *ours):
            stack.enter_context(server)
        router, _ = stack.enter_context(tie_router(ours))
        keep_the_engines_apart()
        arms, ratios = {"stock": [one.url for one in stock], "tie router": [router]}, []
        for urls in arms.values():
            seconds(
                urls, [{"messages": rows[0].messages, "max_tokens": 8, "model": n} for n in names]
            )
        for number in range(args.rounds):
            bodies = _client.bodies(rows[number :: args.rounds], MAX_TOKENS, EOS)
            bodies = [body | {"model": chance.choice(names)} for body in bodies]
            took = {arm: seconds(arms[arm], bodies) for arm in [*arms][:: -1 if number % 2 else 1]}
            ratios.append(took["stock"] / took["tie router"])
            print(f"round {number + 1}: " + ", ".join(f"{a} {s:.1f} s" for a, s in took.items()))
    each = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"Real vLLM on the CPU: {fmean(ratios):.2f} times stock's throughput ({each})")


def start(stack: ExitStack, command: Sequence[str], *more_flags: str) -> list[_local.Server]:
    # One server meets each prompt several times, which a cache would make cheaper.
    flags = [*_live.flags(SLOTS), "--no-enable-prefix-caching", *more_flags]
    # Room for every slot's request, and little enough for four servers on one machine.
    flags += ["--max-model-len=16384", "--block-size=128", "--num-gpu-blocks-override=512"]
    name, servers = "stock" if command == _local.STOCK else "tie", []
    for number in range(2):
        log = CACHE / f"logs/{name}-{number}.log"
        servers.append(_local.Server(CACHE / "models/replay", *flags, command=command, log=log))
        stack.push(servers[-1])
    return servers


def seconds(urls: list[str], bodies: list[dict[str, Any]]) -> float:
    def send(number: int) -> None:
        part = bodies[number :: len(urls)]
        _client.send(urls[number], part, [0.0] * len(part))

    started = time.monotonic()
    with ThreadPoolExecutor() as threads:
        list(threads.map(send, range(len(urls))))
    return time.monotonic() - started


if __name__ == "__main__":
    main()
