"""A latency objective, and how a client states its own. Standard library only."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from tie._errors import TieError

#: llm-d's names. Each is followed by its older form.
TTFT_HEADERS = ("x-llm-d-slo-ttft-ms", "x-slo-ttft-ms")
TPOT_HEADERS = ("x-llm-d-slo-tpot-ms", "x-slo-tpot-ms")
#: The router tells a replica how long it has held a request.
WAITED_HEADER = "x-tie-waited-ms"
RESULTS = ("met", "missed_ttft", "missed_tpot", "missed_both")

_MAX_MILLISECONDS = 86_400_000
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Objective(NamedTuple):
    """In seconds. A half that is not asked for is infinite."""

    ttft: float = math.inf
    tpot: float = math.inf

    @classmethod
    def of(cls, ttft: float | None, tpot: float | None) -> "Objective":
        return cls(ttft or math.inf, tpot or math.inf)

    @classmethod
    def from_headers(cls, headers: Mapping[str, str]) -> "Objective":
        """Raises TieError, naming the header, on a malformed value."""
        return cls.of(seconds_in(headers, *TTFT_HEADERS), seconds_in(headers, *TPOT_HEADERS))

    def headers(self, waited: float) -> dict[str, str]:
        pairs = zip((TTFT_HEADERS[0], TPOT_HEADERS[0], WAITED_HEADER), (*self, waited), strict=True)
        return {
            name: repr(min(1000 * seconds, _MAX_MILLISECONDS))
            for name, seconds in pairs
            if seconds < math.inf
        }

    @property
    def is_set(self) -> bool:
        return min(self) < math.inf

    def or_else(self, default: "Objective") -> "Objective":
        pairs = zip(self, default, strict=True)
        return Objective(*(own if own < math.inf else other for own, other in pairs))

    def result(self, waited: float, decoding: float, tokens: int) -> str:
        """One of RESULTS. `decoding` is the time from the first token to the last."""
        return RESULTS[(waited > self.ttft) + 2 * (decoding > self.tpot * max(tokens - 1, 1))]


def seconds_in(headers: Mapping[str, str], *names: str) -> float:
    """By the first of these headers that is there, or else 0, which asks for nothing."""
    found = []
    for name in filter(headers.__contains__, names):
        text = headers[name].strip()
        if len(text) > 32 or not _NUMBER.fullmatch(text) or float(text) > _MAX_MILLISECONDS:
            raise TieError(f"{name} must be a number of milliseconds, {_MAX_MILLISECONDS} at most")
        found.append(float(text) / 1000)
    return found[0] if found else 0.0
