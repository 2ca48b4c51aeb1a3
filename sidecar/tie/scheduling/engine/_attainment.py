"""How an engine does on its own objective, for the autoscaler.

Requests that bring another objective are not counted, so no client can buy replicas with one.
"""

from typing import NamedTuple

from tie.scheduling._objective import Objective
from tie.scheduling._request import Request
from tie.scheduling.cost._model import Prices, Work


class Attainment(NamedTuple):
    objective: Objective = Objective()
    #: Requests so far.
    met: int = 0
    missed: int = 0
    #: Those that missed, and would have on an idle engine too. They are not in `missed`.
    unattainable: int = 0

    def counting(self, request: Request, prices: Prices | None, now: float) -> "Attainment":
        """With a request that has just ended."""
        if request.objective != self.objective or not (result := request.result(now)):
            return self
        if result == "met":
            return self._replace(met=self.met + 1)
        if prices and not self._is_within_reach(request, prices):
            return self._replace(unattainable=self.unattainable + 1)
        return self._replace(missed=self.missed + 1)

    def rate(self, mean: Work, prices: Prices) -> float:
        """The seconds of such work that an engine does in a second, at the objective's pace.

        Shorter steps are emptier, so their fixed time is shared by less work.
        """
        costs, tpot = prices.costs, self.objective.tpot
        own = costs.of(0, mean.output_tokens, mean.prompt_tokens, mean.context, mean.prompt_context)
        alone = costs.of(1, 1, 0, mean.context / max(mean.output_tokens, 1))
        if own <= 0 or tpot <= alone:
            return 1.0
        return min(1.0, prices.seconds(mean) * (1 - costs.step / tpot) / own)

    def _is_within_reach(self, request: Request, prices: Prices) -> bool:
        costs, (tokens, cached, _) = prices.costs, request.prompt
        steps = max(1, (tokens - cached) / prices.limits.step_tokens)
        first = steps * costs.step + costs.reading(tokens - cached, cached)
        later = costs.of(1, 1, 0, tokens + request.generated / 2)
        return first <= self.objective.ttft and later <= self.objective.tpot
