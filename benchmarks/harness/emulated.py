"""Real vLLM on the emulated GPU of `emulated_gpu.py`, and a client that replays simulated jobs."""

import asyncio
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from benchmarks.harness.arms import CACHE, ROOT
from tie._errors import TieError
from tie.bench import _client, _local
from tie.bench._token_prompts import prompt
from tie.simulator._job import Job
from tie.simulator._outcome import Outcome

SLOTS, KV_TOKENS, STEP_TOKENS, CONTEXT, BLOCK_TOKENS = 256, 310_000, 8192, 262_144, 16


def server(
    *flags: str,
    command: Sequence[str] = _local.TIE_SERVE,
    speed: float = 1.0,
    kv_tokens: int = KV_TOKENS,
    env: Mapping[str, str] | None = None,
    log: Path | None = None,
    ports: tuple[int, int] | None = None,
) -> _local.Server:
    """A context manager. `flags` overrule the defaults, and `speed` divides every step's time.

    A server starts when it is made, so make several before entering any.
    """
    ports = ports or (_local.free_port(), _local.free_port())
    return _local.Server(
        CACHE / "models/replay",
        "--distributed-executor-backend=benchmarks.harness.emulated_gpu.EmulatedGpu",
        "--async-scheduling",
        f"--max-num-seqs={SLOTS}",
        f"--max-num-batched-tokens={STEP_TOKENS}",
        f"--max-model-len={min(CONTEXT, kv_tokens)}",
        f'--hf-overrides={{"max_position_embeddings": {CONTEXT}}}',
        f"--block-size={BLOCK_TOKENS}",
        f"--num-gpu-blocks-override={kv_tokens // BLOCK_TOKENS + 1}",  # vLLM keeps one back.
        "--stream-interval=64",  # The first token and the last are still sent at once.
        "--disable-uvicorn-access-log",
        *flags,
        command=command,
        ports=ports,
        log=log or CACHE / f"logs/emulated-{ports[0]}.log",
        env={
            "EMULATED_GPU_SPEED": str(speed),
            "OMP_NUM_THREADS": "1",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
            "TOKENIZERS_PARALLELISM": "false",
            "VLLM_WORKER_MULTIPROC_METHOD": "fork",
            **(env or {}),
        },
    )


def on_the_cpu(
    *flags: str, log: Path, command: Sequence[str] = _local.TIE_SERVE, kv_tokens: int = 16_384
) -> _local.Server:
    """For comparison: a real model that `replay` can drive, on one core of the CPU build."""
    return _local.Server(
        CACHE / "models/chat",
        "--max-model-len=4096",
        "--max-num-batched-tokens=512",
        "--enable-prefix-caching",
        "--block-size=32",
        f"--num-gpu-blocks-override={kv_tokens // 32 + 1}",
        *flags,
        command=command,
        log=log,
        env={
            "OMP_NUM_THREADS": "1",
            "VLLM_CPU_OMP_THREADS_BIND": "nobind",
            "VLLM_ENABLE_V1_MULTIPROCESSING": "0",
        },
    )


def replay(
    url: str | Callable[[Job], str],
    jobs: Sequence[Job],
    block_tokens: int = BLOCK_TOKENS,
    *,
    headers: Callable[[Job], Mapping[str, str]] | None = None,
    priority: Callable[[Job], int] | None = None,
    until: float | None = None,
    speed: float = 1.0,
    seed: int = 0,
    as_text: Callable[[list[int]], str] | None = None,
) -> Outcome:
    """Writes each job's times into it, as the simulator does, and gives those that finished.

    Times are the emulated GPU's, which pass `speed` times as fast as the clock. At `until`, every
    unfinished job is dropped. Replays with different seeds share no prefix.
    """
    urls = {job: url if isinstance(url, str) else url(job) for job in jobs}
    done = {job: asyncio.Event() for job in jobs}
    for job in jobs:
        if job.follows and job.follows not in done:
            raise TieError(f"the job of row {job.row} follows one that is not replayed")
        job.first_token = job.finished = math.nan

    async def send(client: _client.Client, job: Job, number: int) -> None:
        if job.follows:
            await done[job.follows].wait()
            job.arrived = job.follows.finished + job.pause
        await asyncio.sleep(client.start + job.arrived / speed - time.monotonic())
        tokens = prompt(job, block_tokens, number, seed)
        body = {
            "prompt": as_text(tokens) if as_text else tokens,
            "min_tokens": job.length - 1,
            "max_tokens": max(job.length, int(min(job.limit, CONTEXT - len(tokens)))),
            "priority": priority(job) if priority else 0,
        }
        answer = await client.ask(
            body, job.arrived / speed, number, headers(job) if headers else {}
        )
        if answer.length != job.length:
            raise TieError(f"request {number + 1} got {answer.length} tokens, not {job.length}")
        job.first_token, job.finished = speed * answer.first_token, speed * answer.finished
        done[job].set()

    async def send_all() -> None:
        async with AsyncExitStack() as stack:
            clients = {
                root: await stack.enter_async_context(_client.connected(root))
                for root in {*urls.values()}
            }
            start = time.monotonic()
            for client in clients.values():
                client.start = start
            with suppress(TimeoutError):
                async with asyncio.timeout(until and until / speed), asyncio.TaskGroup() as group:
                    for number, job in enumerate(jobs):
                        group.create_task(send(clients[urls[job]], job, number))

    asyncio.run(send_all())
    if not (finished := [job for job in jobs if done[job].is_set()]):
        raise TieError("no request finished")
    return Outcome.of(finished)
