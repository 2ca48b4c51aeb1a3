"""Times the engine's steps, from which the sidecar estimates what requests cost."""

import time
from collections import deque
from itertools import chain
from typing import Any

from tie_proto.v1 import scheduler_pb2 as pb

#: Steps beyond these are dropped while nobody is listening.
_MAX_UNREPORTED = 2048


def sizes(batch: Any) -> tuple[int, int, float]:
    """The prompt tokens that it reads, the context behind its requests, and that behind those."""
    scheduled, drafts = batch.num_scheduled_tokens, batch.scheduled_spec_decode_tokens
    read = batch.total_num_scheduled_tokens - len(scheduled) - sum(map(len, drafts.values()))
    old, new = batch.scheduled_cached_reqs, batch.scheduled_new_reqs
    context = sum(old.num_computed_tokens) + sum(one.num_computed_tokens for one in new)
    prompt_context = 0.0
    if read > 0:
        news = ((one.req_id, one.num_computed_tokens) for one in new)
        for name, behind in chain(zip(old.req_ids, old.num_computed_tokens, strict=True), news):
            if (tokens := scheduled[name] - 1) and name not in drafts:
                prompt_context += tokens * (behind + tokens / 2)
    return max(0, read), context, prompt_context


class StepLog:
    """Written by the step loop and emptied by the link's thread, with no lock.

    Under pipeline parallelism the running requests are divided among as many batches as there are
    stages. So that many batches count as one step, in which each request has had its turn.
    """

    def __init__(self, stages: int = 1) -> None:
        self._stages = stages
        self._batches: list[Any] = []
        self._steps: deque[tuple[int, float, tuple[int, int, float]]] = deque(
            maxlen=_MAX_UNREPORTED
        )
        self._since: float | None = None

    def begin(self) -> None:
        """Steps may overlap, so in a busy engine each is timed from the end of the one before."""
        if self._since is None:
            self._since = time.monotonic()

    def end(self, scheduled: Any, busy: bool) -> None:
        batches = self._batches
        batches.append(scheduled)
        if busy and len(batches) < self._stages:
            return
        now, requests, amounts = time.monotonic(), scheduled.num_scheduled_tokens, sizes(scheduled)
        if len(batches) > 1:
            requests = set().union(*(batch.num_scheduled_tokens for batch in batches))
            read, context, prompt_context = map(sum, zip(*map(sizes, batches), strict=True))
            amounts = read, context, prompt_context
        batches.clear()
        if requests and self._since is not None and now > self._since:
            self._steps.append((len(requests), now - self._since, amounts))
        self._since = now if busy else None

    def move_to(self, report: pb.Steps) -> None:
        if steps := [self._steps.popleft() for _ in range(len(self._steps))]:
            sequences, seconds, amounts = zip(*steps, strict=True)
            prompt_tokens, context, prompt_context = zip(*amounts, strict=True)
            report.sequences.extend(sequences)
            report.prompt_tokens.extend(prompt_tokens)
            report.seconds.extend(seconds)
            report.context.extend(context)
            report.prompt_context.extend(prompt_context)
