"""Answers pickers on POST /room: the pod's load, their shares of it, and what has finished."""

import secrets
from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from tie.protocol._capacity import MAX_COUNT, MAX_TOKENS, CapacityReport, CapacityRequest, Finish
from tie.scheduling._request import Request
from tie.scheduling.cost._kv_layout import KvLayout
from tie.scheduling.cost._model import Limits, StepCosts
from tie.scheduling.engine._planner import Planner
from tie.scheduling.fleet._leases import LeaseRequest, Leases

_KEPT_FINISHES = 4096


class EngineCapacity(NamedTuple):
    limits: Limits
    free_kv_tokens: float
    planner: Planner
    max_loras: int = 0
    #: On its clock.
    now: float = 0.0
    stalled_seconds: float = 0.0


class CapacityService:
    def __init__(self) -> None:
        self._leases = Leases()
        self._finishes: deque[Finish] = deque(maxlen=_KEPT_FINISHES)
        self._finished = secrets.randbelow(10**12)

    def finished(self, request: Request, tag: int, complete: bool) -> None:
        prompt, tag = request.prompt, tag if tag <= MAX_COUNT else 0
        counts = prompt.tokens, prompt.cached, request.generated
        tokens, cached, generated = (min(count, MAX_TOKENS) for count in counts)
        self._finishes.append(Finish(tag, tokens, cached, generated, complete))
        self._finished += 1

    def answer(
        self,
        question: CapacityRequest,
        engines: Sequence[EngineCapacity],
        costs: StepCosts | None,
        now: float,
    ) -> CapacityReport:
        claim = LeaseRequest(
            question.held, question.requests, question.wants_more, question.adapters
        )
        share, others = self._leases.renew(question.picker, claim, now)
        backlogs = [engine.planner.backlog(engine.now) for engine in engines]
        kv_tokens = _finite(sum(engine.limits.kv_tokens for engine in engines))
        held = kv_tokens and max(0.0, kv_tokens - sum(e.free_kv_tokens for e in engines))
        layout = engines[0].limits.kv_layout if engines else KvLayout()
        # Engines step side by side, so a pod of several reads that much faster.
        costs = costs and costs.times(1 / max(1, len(engines)))._replace(step=costs.step)
        news = 0 if question.since is None else max(0, self._finished - question.since)
        return CapacityReport(
            slots=sum(engine.limits.slots for engine in engines),
            kv_tokens=kv_tokens,
            step_tokens=_finite(sum(engine.limits.step_tokens for engine in engines)),
            costs=costs and costs[:3],
            context_costs=costs[3:] if costs else (0, 0),
            requests=sum(len(e.planner.waiting) + len(e.planner.running) for e in engines),
            wanted_kv_tokens=(held or 0) + sum(backlog.kv_tokens for backlog in backlogs),
            unread_tokens=sum(backlog.unread_tokens for backlog in backlogs),
            cache_demand=sum(backlog.cache_demand for backlog in backlogs) / max(1, len(engines)),
            stalled_seconds=max((engine.stalled_seconds for engine in engines), default=0),
            share=share,
            others_requests=min(others, MAX_COUNT),
            finished=self._finished,
            finishes=list(islice(reversed(self._finishes), news))[::-1],
            max_loras=min((engine.max_loras for engine in engines), default=0),
            kv_groups=[(g.share, g.window, g.prefill_window) for g in layout.groups],
            kv_tokens_per_request=layout.per_request,
            adapters=self._leases.adapters(question.picker),
        )


def _finite(limit: float) -> float | None:
    return limit if 1 <= limit <= 1e15 else None
