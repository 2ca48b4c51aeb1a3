"""A predictor that takes its time over each waiting prompt, for a simulated sidecar or picker."""

import heapq
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

from tie.scheduling._prediction_order import prediction_order
from tie.scheduling._request import Request
from tie.scheduling._settings import Settings
from tie.scheduling.cost._forecast import Forecast
from tie.simulator._job import Job

_CHARACTERS_PER_TOKEN = 4


@dataclass(frozen=True)
class Order:
    """A rule, and what it knows of each row of the trace."""

    settings: Settings
    #: None where there is no predictor, and only typical answers are learned.
    forecasts: Sequence[Forecast] | None = None
    #: They are known without predicting, and so without its delay.
    at_once: bool = False
    #: The fewest uncached prompt tokens go first. Of the settings, only the waiting counts.
    by_uncached: bool = False


class Predictor:
    def __init__(self, order: Order, seconds_each: float) -> None:
        self._forecasts = order.forecasts or ()
        self._seconds = 0.0 if order.at_once else seconds_each
        #: Each prompt's place in the order, its ticket and its row.
        self.backlog: list[tuple[float, int, int]] = []
        self._free_at = 0.0

    def submit(self, request: Request, job: Job) -> None:
        if self._forecasts and not self._seconds:
            request.forecast, request.predicted = self._forecasts[job.row], True
        elif self._forecasts:
            if not self.backlog:
                self._free_at = max(self._free_at, job.arrived)
            place = prediction_order(job.arrived, _CHARACTERS_PER_TOKEN * job.prompt_tokens)
            heapq.heappush(self.backlog, (place, request.ticket, job.row))

    def done_by(self, now: float, waiting: Container[int]) -> Iterator[tuple[int, Forecast]]:
        """Tickets with their forecasts. No time goes to a request that has stopped waiting."""
        while self.backlog:
            _, ticket, row = self.backlog[0]
            if ticket in waiting:
                if self._free_at + self._seconds > now:
                    return
                self._free_at += self._seconds
                yield ticket, self._forecasts[row]
            heapq.heappop(self.backlog)
