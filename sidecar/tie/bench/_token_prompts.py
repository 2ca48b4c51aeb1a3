"""Requests for a trace without text: made-up tokens, of its sizes and with its shared prefixes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tie.bench._client import Body, forced_length
from tie.simulator._job import Job


def prompt(job: Job, block_tokens: int, number: int, seed: int = 0) -> list[int]:
    """Equal block ids give equal tokens. What no block covers is like no other `number`'s."""
    size = max(1, job.prompt_tokens)
    rest = range(math.ceil(size / block_tokens) - len(job.blocks))
    keys = [hash((seed, block)) for block in job.blocks] + [hash((seed, number, n)) for n in rest]
    mixed = np.array(keys).view(np.uint64)[:, None] ^ np.arange(block_tokens, dtype=np.uint64)
    for _ in range(2):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return list((1000 + mixed.ravel()[:size] % np.uint64(8000)).tolist())


@dataclass(frozen=True)
class TokenBodies:
    """Each is made when it is sent, since all of an agents' trace would take gigabytes."""

    jobs: Sequence[Job]
    block_tokens: int
    #: The server's.
    context: float
    stop_token_id: int
    seed: int

    def __getitem__(self, number: int) -> Body:
        job = self.jobs[number]
        tokens = prompt(job, self.block_tokens, number, self.seed)
        return {
            "prompt": tokens,
            "max_tokens": int(min(job.limit, self.context - len(tokens))),
            "temperature": 0,
            "stop_token_ids": [self.stop_token_id],
            **forced_length(job.length, self.stop_token_id),
        }

    def __len__(self) -> int:
        return len(self.jobs)
