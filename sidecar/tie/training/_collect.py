"""Sample each prompt until the journal holds enough answers to it."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field

from tie.files._rows import Row
from tie.training._endpoint import Endpoint, Refused, Sampling
from tie.training._journal import Journal
from tie.training._progress import Report


@dataclass
class Tally:
    earlier: int
    added: int = 0
    censored: int = 0
    refusals: dict[int, str] = field(default_factory=dict)
    """By the prompt's index."""


async def collect(
    rows: Sequence[Row],
    endpoint: Endpoint,
    sampling: Sampling,
    journal: Journal,
    *,
    samples: int,
    concurrency: int,
    report: Report,
) -> Tally:
    """`rows` must be distinct. A prompt that the endpoint refuses is skipped."""
    missing = [max(0, samples - journal.answers(row)) for row in rows]
    total = samples * len(rows)
    tally = Tally(earlier=total - sum(missing))
    # A prompt's samples go out together, which lets the server reuse its prefill.
    jobs = (index for index, count in enumerate(missing) for _ in range(count))

    async def work() -> None:
        for index in jobs:
            if index in tally.refusals:
                continue
            try:
                length, censored = await endpoint.sample(rows[index], sampling)
            except Refused as refusal:
                tally.refusals[index] = f"{rows[index].where}: {refusal}"
                continue
            journal.add(rows[index], length, censored)
            tally.added += 1
            tally.censored += censored
            report(tally.earlier + tally.added, total)

    report(tally.earlier, total)
    try:
        async with asyncio.TaskGroup() as workers:
            for _ in range(concurrency):
                workers.create_task(work())
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return tally
