"""The work that reaches a pod, over all its engines."""

import heapq
import math
from collections import deque
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np

from tie.scheduling._request import Request
from tie.scheduling.cost._model import Prices, Work, total
from tie.scheduling.cost._typical import TypicalAnswers

ARRIVAL_WINDOW_SECONDS = 10.0
#: A request is spread over this many times its own cost, if that is longer than the window. So a
#: few huge requests are not taken for a lasting load, and a steady flow of them counts in full.
_SPREAD = 10.0
_MAX_SPREAD_SECONDS = 600.0
#: Of more arrivals than this, an even sample is added up.
_MAX_SUMMED = 2048
#: Lengths are compared with their forecasts over about this many requests.
_MEMORY_REQUESTS = 200
#: Forecasts are trusted as if this many tokens had already borne them out.
_PRIOR_TOKENS = 2000.0
#: The margin is there because costs are estimates, and so vary more than the true ones would.
_MAX_POWER, _POWER_MARGIN = 3.0, 1.2


class _Costly(NamedTuple):
    until: float
    per_second: Work


class Traffic:
    def __init__(self, alpha: float) -> None:
        self.typical = TypicalAnswers(alpha)
        self.arrived_tokens = 0.0
        #: Set once the engine's steps have been measured.
        self.prices: Prices | None = None
        self._generated = self._forecast = 0.0
        self._latest: deque[Request] = deque(maxlen=_MEMORY_REQUESTS)
        self._in_window: deque[tuple[float, Request]] = deque()
        self._costly: list[_Costly] = []
        self._rejections: deque[tuple[float, int]] = deque()

    def arrived(self, request: Request, now: float) -> None:
        self._expire(now)
        self._latest.append(request)
        if not request.replayed:
            self._in_window.append((now, request))

    def rejected(self, requests: int, now: float) -> None:
        self._expire(now)
        self._rejections.append((now, requests))

    def finished(self, request: Request, complete: bool) -> None:
        if not request.generated:
            return
        if not request.runs_to_limit:
            self.typical.learn(request.prompt.tokens, request.generated, complete)
        kept = 1 - 1 / _MEMORY_REQUESTS
        self._generated = self._generated * kept + request.generated
        self._forecast = self._forecast * kept + request.forecast.mean

    @property
    def correction(self) -> float:
        """Real tokens for each one that was forecast."""
        return (self._generated + _PRIOR_TOKENS) / (self._forecast + _PRIOR_TOKENS)

    @property
    def power(self) -> float:
        """The power of a request's cost that sets large requests as far apart as their prompts do.

        Ageing multiplies scores, so the less they vary, the sooner it turns any order into FCFS.
        """
        if not self.prices or len(self._latest) < _MEMORY_REQUESTS / 4:
            return 1.0
        sizes = [(r.work.prompt_tokens + 1, self.prices.seconds(r.work)) for r in self._latest]
        middle, high = np.log(np.quantile(sizes, (0.5, 0.95), axis=0) + 1e-9)
        prompts, costs = high - middle
        return _POWER_MARGIN * float(np.clip(prompts / (costs + 1e-9), 1, _MAX_POWER))

    def corrected(self, work: Work) -> Work:
        factor = self.correction
        prompts = {"prompt_tokens": work.prompt_tokens, "prompt_context": work.prompt_context}
        return work.times(factor)._replace(**prompts)

    def mean_work(self) -> Work:
        """Of the latest requests."""
        return total(request.work for request in self._latest).times(1 / max(1, len(self._latest)))

    def arriving_per_second(self, now: float) -> Work:
        self._expire(now)
        every = _stride(self._in_window)
        recent = (request.work for _, request in islice(self._in_window, 0, None, every))
        rate = total(work.times(every / self._spread(work)) for work in recent)
        every = _stride(self._costly)
        return rate.plus(total(costly.per_second for costly in self._costly[::every]), every)

    def rejected_per_second(self, now: float) -> float:
        self._expire(now)
        return sum(requests for _, requests in self._rejections) / ARRIVAL_WINDOW_SECONDS

    def _spread(self, work: Work) -> float:
        seconds = _SPREAD * self.prices.seconds(work) if self.prices else 0.0
        return min(max(seconds, ARRIVAL_WINDOW_SECONDS), _MAX_SPREAD_SECONDS)

    def _expire(self, now: float) -> None:
        start = now - ARRIVAL_WINDOW_SECONDS
        while self._in_window and self._in_window[0][0] < start:
            arrived_at, request = self._in_window.popleft()
            if arrived_at + (seconds := self._spread(request.work)) > now:
                costly = _Costly(arrived_at + seconds, request.work.times(1 / seconds))
                heapq.heappush(self._costly, costly)
        while self._costly and self._costly[0].until < now:
            heapq.heappop(self._costly)
        while self._rejections and self._rejections[0][0] < start:
            self._rejections.popleft()


def _stride(items: Collection[object]) -> int:
    return max(1, math.ceil(len(items) / _MAX_SUMMED))
