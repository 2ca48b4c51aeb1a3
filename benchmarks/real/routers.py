"""`make bench-router`: `tie router` against vllm-router, on replicas with emulated GPUs.

vllm-router gets stock vLLM, with prefix caching, and on chat with the shortest prompt first. Each
turn has a new router, so the picker has learned nothing.
"""

import argparse
import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from urllib.parse import urlsplit

import numpy as np

from benchmarks.harness import agents, emulated
from benchmarks.harness.arms import CACHE, EOS
from tie._errors import TieError
from tie.bench import _client, _local, _table
from tie.bench._experiment import summarise
from tie.files import _trace
from tie.files._rows import Row
from tie.process._supervisor import stop
from tie.simulator._outcome import Outcome

CHAT_SLOTS, MAX_TOKENS, BURST_FOR_A_REPLICA, PAIRS = 32, 1024, 200, 100
Servers = Sequence[_local.Server]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=("chat", "agents"))
    parser.add_argument("--replicas", type=int, choices=(2, 3, 4), default=4)
    parser.add_argument("--rounds", type=int, default=2, help="of chat")
    parser.add_argument("--caches", type=float, default=2, help="that the agents' contexts fill")
    parser.add_argument("--seconds", type=float, default=120, help="that the agents run for")
    args = parser.parse_args()
    if args.workload == "chat":
        on_chat(args.replicas, args.rounds)
    else:
        on_agents(args.replicas, args.caches, args.seconds)


@contextmanager
def replicas(count: int, command: Sequence[str], *flags: str) -> Iterator[Servers]:
    with ExitStack() as stack:
        servers = [stack.push(emulated.server(*flags, command=command)) for _ in range(count)]
        yield [server.__enter__() for server in servers]


def on_chat(count: int, rounds: int) -> None:
    rows = _trace.read_trace(CACHE / "data/test.jsonl", None, rounds * count * BURST_FOR_A_REPLICA)
    runs: list[dict[str, Outcome]] = [{} for _ in range(rounds)]

    def burst(number: int, arm: str, url: str, shortest_first: bool) -> None:
        bodies = _client.bodies(rows[number::rounds], MAX_TOKENS, EOS)
        for body in bodies:
            size = len(json.dumps(body["messages"]))
            body.update(cache_salt=arm, priority=size if shortest_first else 0)
        runs[number][arm] = _client.send(url, bodies, [0.0] * len(bodies))

    slots = f"--max-num-seqs={CHAT_SLOTS}"
    with replicas(count, _local.STOCK, slots, "--scheduling-policy=priority") as stock:
        for number, policy in product(range(rounds), ("cache_aware", "power_of_two")):
            with rival(stock, policy) as url:
                burst(number, policy, url, shortest_first=True)
    with replicas(count, _local.TIE_SERVE, slots) as ours:
        for number in range(rounds):
            with tie_router(ours) as (url, _):
                burst(number, "tie router", url, shortest_first=False)
        first_tokens(ours[0], rows[:PAIRS])
    title = f"Emulated GPU: {rounds} bursts of {len(rows) // rounds} on {count} replicas"
    _table.print_figures(title, *summarise(runs))


def on_agents(count: int, caches: float, seconds: float) -> None:
    """vllm-router follows prefixes of text, so each token is sent as a word that is one token."""
    vocabulary = json.loads((CACHE / "models/replay/tokenizer.json").read_text())["model"]["vocab"]
    words = [f" {token[1:]}" for token in vocabulary if re.fullmatch("Ġ[a-z]{2,5}", token)]
    made = agents.synthetic(0, 800)

    def as_text(tokens: list[int]) -> str:
        return "".join([words[token % len(words)] for token in tokens])

    def run(arm: str, url: str) -> float:
        jobs = made.jobs(made.filling(count * caches))
        emulated.replay(url, jobs, agents.BLOCK_TOKENS, until=seconds, as_text=as_text)
        figures = made.figures(jobs, seconds)
        print(f"{arm}: " + ", ".join(f"{key} {value:.0f}" for key, value in figures.items()))
        return figures["turns_per_min"]

    with replicas(count, _local.STOCK) as stock, rival(stock, "cache_aware") as url:
        theirs = run("cache_aware", url)
    with (
        replicas(count, _local.TIE_SERVE, "--protect-cache") as ours,
        tie_router(ours) as (url, _),
    ):
        gain = run("tie router", url) / theirs
    print(f"Emulated GPU: {gain:.2f}× the turns on {count} replicas, at {caches:g}× their caches")


def first_tokens(server: _local.Server, rows: Sequence[Row]) -> None:
    """One request at a time, to one replica, directly and through the router in turn."""
    bodies = [body | _client.forced_length(2, EOS) for body in _client.bodies(rows, 2048, EOS)]
    times = np.empty((2, len(bodies)))
    with tie_router([server]) as (url, _):
        for pair, body in enumerate(bodies):
            for side, target in [*enumerate((server.url, url))][:: 1 if pair % 2 else -1]:
                times[side, pair] = 1000 * _client.send(target, [body], [0]).first_token[0]
    added = times[1] - times[0]
    resamples = np.random.default_rng(0).choice(added, (2000, len(added)))
    low, high = np.quantile(np.median(resamples, axis=1), [0.025, 0.975])
    print(
        f"first token: {np.median(times[0]):.1f} ms directly; the router adds a median "
        f"{np.median(added):+.2f} ms (95% interval {low:+.2f} to {high:+.2f})",
        flush=True,
    )


@contextmanager
def tie_router(servers: Servers, *flags: str) -> Iterator[tuple[str, str]]:
    ports = [(urlsplit(one.url).port, urlsplit(one.sidecar_url).port) for one in servers]
    with running_router([f"127.0.0.1:{a}:{b}" for a, b in ports], *flags) as urls:
        yield urls


@contextmanager
def running_router(replicas: Sequence[str], *flags: str) -> Iterator[tuple[str, str]]:
    """Its URL, and its picker's."""
    port, http_port = _local.free_port(), _local.free_port()
    picker = f"http://127.0.0.1:{http_port}"
    command = [sys.executable, "-m", "tie.cli", "router", f"--port={port}", *flags]
    command += [f"--http-port={http_port}", *(f"--replica={replica}" for replica in replicas)]

    def is_ready() -> bool:
        _local.get(f"http://127.0.0.1:{port}/health")
        names = ("predictor_ready", "requests_total", "pods")
        *signs, pods = (_local.metric(picker, f"tie_picker_{name}") for name in names)
        return all(signs) and pods == len(replicas)

    with _running(command, is_ready):
        yield f"http://127.0.0.1:{port}", picker


@contextmanager
def rival(servers: Servers, policy: str) -> Iterator[str]:
    url = f"http://127.0.0.1:{(port := _local.free_port())}"
    command = [str(CACHE / "rivals/bin/vllm-router"), "--host=127.0.0.1", f"--port={port}"]
    command += ["--prometheus-host=127.0.0.1", f"--prometheus-port={_local.free_port()}"]
    command += [f"--policy={policy}", "--log-level=warning"]
    command += ["--worker-urls", *(server.url for server in servers)]
    with _running(command, lambda: bool(_local.get(f"{url}/v1/models"))):
        yield url


@contextmanager
def _running(command: Sequence[str], is_ready: Callable[[], bool]) -> Iterator[None]:
    (CACHE / "logs").mkdir(exist_ok=True)
    with (CACHE / "logs/router.log").open("wb") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        deadline, ready = time.monotonic() + 240, False
        while not ready:
            if process.poll() is not None or time.monotonic() > deadline:
                raise TieError(f"the router did not start: see {log.name}")
            time.sleep(0.2)
            with suppress(OSError):
                ready = is_ready()
        yield
    finally:
        stop(process, 20)


if __name__ == "__main__":
    main()
