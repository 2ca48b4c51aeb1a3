"""The prompts that wait for the predictor, in bounded memory."""

import sys
from collections import OrderedDict

from tie.service._request import Request

MAX_BYTES = 64 * 2**20
#: What an entry costs beside its text.
_ENTRY_BYTES = 100


class Backlog:
    """Oldest first, and waiting requests before running ones, whose order is already settled."""

    def __init__(self, max_bytes: int = MAX_BYTES) -> None:
        self._free_bytes = max_bytes
        self._urgent: OrderedDict[Request, str] = OrderedDict()
        self._later: OrderedDict[Request, str] = OrderedDict()

    def __len__(self) -> int:
        return len(self._urgent) + len(self._later)

    def add(self, request: Request, prompt: str, urgent: bool) -> bool:
        """False if it is full. The request then stays unpredicted, and ages like any other."""
        if _size(prompt) > self._free_bytes:
            return False
        self._free_bytes -= _size(prompt)
        (self._urgent if urgent else self._later)[request] = prompt
        return True

    def postpone(self, request: Request) -> None:
        if prompt := self._urgent.pop(request, None):
            self._later[request] = prompt

    def discard(self, request: Request) -> None:
        if prompt := self._urgent.pop(request, None) or self._later.pop(request, None):
            self._free_bytes += _size(prompt)

    def take(self, count: int) -> dict[Request, str]:
        source = self._urgent or self._later
        batch = dict(source.popitem(last=False) for _ in range(min(count, len(source))))
        self._free_bytes += sum(map(_size, batch.values()))
        return batch


def _size(prompt: str) -> int:
    return sys.getsizeof(prompt) + _ENTRY_BYTES
