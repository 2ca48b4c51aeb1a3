"""Times the engine's steps, from which the sidecar estimates what requests cost."""

import time
from collections import deque
from typing import Any

from tie_proto.v1 import scheduler_pb2 as pb

#: Steps beyond these are dropped while nobody is listening.
_MAX_UNREPORTED = 2048


class StepLog:
    """Written by the step loop and emptied by the link's thread, with no lock."""

    def __init__(self) -> None:
        self._steps: deque[tuple[int, int, float]] = deque(maxlen=_MAX_UNREPORTED)
        self._since: float | None = None

    def begin(self) -> None:
        """Steps may overlap, so in a busy engine each is timed from the end of the one before."""
        if self._since is None:
            self._since = time.monotonic()

    def end(self, scheduled: Any, busy: bool) -> None:
        now, sequences = time.monotonic(), len(scheduled.num_scheduled_tokens)
        if sequences and self._since is not None and now > self._since:
            drafts = sum(map(len, scheduled.scheduled_spec_decode_tokens.values()))
            read = max(0, scheduled.total_num_scheduled_tokens - sequences - drafts)
            self._steps.append((sequences, read, now - self._since))
        self._since = now if busy else None

    def move_to(self, report: pb.Steps) -> None:
        if steps := [self._steps.popleft() for _ in range(len(self._steps))]:
            sequences, prompt_tokens, seconds = zip(*steps, strict=True)
            report.sequences.extend(sequences)
            report.prompt_tokens.extend(prompt_tokens)
            report.seconds.extend(seconds)
