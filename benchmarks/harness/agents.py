"""Agents in closed loops, made up or from a trace, and what a run of them came to."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness.traffic import ENGINE, MAX_TOKENS
from tie.bench import _closed_loop
from tie.files import _prefixes, _trace
from tie.files._conversations import Link, links
from tie.simulator._job import EngineModel, Job
from tie.simulator._workload import Workload

BLOCK_TOKENS = 256
#: What the agents' contexts add up to, in KV caches.
CACHES = (0.5, 1, 1.5, 2, 4)
_UNATTENDED_SECONDS = 5.0
#: The longest context that the emulated GPU takes.
_CONTEXT = 262_144
#: The rule was developed on the trace's first conversations, so those are not reported.
_DEVELOPMENT_CONVERSATIONS = 50


class Agents(NamedTuple):
    workload: Workload
    links: list[Link]
    engine: EngineModel

    def filling(self, caches: float) -> int:
        """How many of them have contexts that add up to this many KV caches."""
        mean = float(np.mean(self.workload.prompt_tokens))
        return max(1, round(caches * self.engine.limits.kv_tokens / mean))

    def unattended(self) -> "Agents":
        """With no person to wait for: the longer pauses are cut short."""
        cut = [link._replace(pause=min(link.pause, _UNATTENDED_SECONDS)) for link in self.links]
        return self._replace(links=cut)

    def jobs(self, at_once: int) -> list[Job]:
        return _closed_loop.jobs(self.workload, self.links, at_once)

    def figures(self, jobs: Sequence[Job], seconds: float) -> dict[str, float]:
        """A turn that was still waiting at the end counts with its wait so far."""
        done = [job for job in jobs if job.finished <= seconds]
        sent = [
            job for job in jobs if not job.follows or job.follows.finished + job.pause < seconds
        ]
        waits = [np.fmin(job.first_token, seconds) - job.arrived for job in sent]
        whole: dict[int, list[Job]] = {}
        for job, link in zip(jobs, self.links, strict=True):
            whole.setdefault(link.conversation, []).append(job)
        spans = [
            max(job.finished for job in turns) - turns[0].arrived
            for turns in whole.values()
            if all(job.finished <= seconds for job in turns)
        ]
        return {
            "turns_per_min": 60 * len(done) / seconds,
            "mean_turn_s": float(np.mean([job.finished - job.arrived for job in done])),
            "conversation_s": float(np.mean(spans)) if spans else math.nan,
            "longest_wait_s": float(max(waits)),
        }


def told(figures: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.1f}" for name, value in figures.items())


@cache
def synthetic(seed: int, conversations: int = 400, scale: float = 1.0) -> Agents:
    """Contexts grow from about 14,000 tokens to 26,000 over 10 to 30 turns, 0.5 to 3 s apart."""
    random, ids = np.random.default_rng(seed), count(8)
    lengths, prompts, blocks, found = [], [], [], list[Link]()
    for number in range(conversations):
        context = list(range(int(8 * scale)))  # The system prompt, which all share.
        first, last = scale * random.uniform(0.85, 1.15) * np.array([14e3, 26e3])
        sizes = np.linspace(first, last, random.integers(10, 31))
        for turn, size in enumerate(sizes.astype(int).tolist()):
            context += [next(ids) for _ in range(size // BLOCK_TOKENS - len(context))]
            found.append(Link(len(found) - 1 if turn else None, random.uniform(0.5, 3), number))
            lengths.append(int(scale * random.integers(20, 120)))
            prompts.append(size)
            blocks.append(tuple(context))
    workload = Workload(lengths, prompts, [MAX_TOKENS] * len(lengths), blocks)
    return Agents(workload, found, replace(ENGINE, block_tokens=BLOCK_TOKENS))


@cache
def recorded(folder: Path, development: bool = False) -> Agents:
    """Without the conversations that outgrow the context window."""
    rows = _trace.read_trace(folder / "coding_agents.jsonl.xz", None, need_text=False)
    numbers = [link.conversation for link in links(rows) or ()]
    sizes = zip(numbers, _trace.prompt_tokens(rows), strict=True)
    too_long = {number for number, size in sizes if size + MAX_TOKENS > _CONTEXT}
    rows = [
        row
        for row, number in zip(rows, numbers, strict=True)
        if number not in too_long and (number < _DEVELOPMENT_CONVERSATIONS) == development
    ]
    block_tokens, blocks = _prefixes.prefixes(rows)
    stride = BLOCK_TOKENS // block_tokens
    workload = Workload(
        _trace.lengths(rows, MAX_TOKENS),
        _trace.prompt_tokens(rows),
        [MAX_TOKENS] * len(rows),
        [each[stride - 1 :: stride] for each in blocks],
    )
    return Agents(workload, links(rows) or [], replace(ENGINE, block_tokens=BLOCK_TOKENS))
