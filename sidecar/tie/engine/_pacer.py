"""Sets one step's token budget, and which prompts get it. For the step loop only."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from tie.engine._request_tracker import RequestTracker, Ticket
from tie.engine._steps import sizes
from tie.engine._stream import Advice
from tie.engine._waiting_queue import RankedQueue
from tie.scheduling._budget import Answer, Pacing, Unread, prompt_budget

#: If a prompt was paused for a request that vLLM then did not admit, none is for this many steps.
_BACK_OFF_STEPS = 16


class Pacer:
    def __init__(
        self, scheduler: Any, tracker: RequestTracker, queue: RankedQueue, stages: int
    ) -> None:
        self._scheduler, self._tracker, self._queue = scheduler, tracker, queue
        self._stages = stages
        self._stock_budget: int = scheduler.max_num_scheduled_tokens
        #: The expected seconds of the steps that were scheduled and have not ended.
        self._in_flight: deque[tuple[Any, float]] = deque(maxlen=2 * stages + 2)
        self._busy_since = 0.0
        self._paused_for: Ticket | None = None
        self._may_pause_at = 0

    def before_step(self, advice: Advice) -> None:
        scheduler, pacing = self._scheduler, advice.pacing
        if not pacing or not (self._queue or self._tracker.prefilling):
            return
        start = time.monotonic()
        if self._in_flight:
            start = max(start, self._busy_since + sum(s for _, s in self._in_flight))
        answers: list[Answer] = []
        decoding, reading, context, tokens = [], [], 0, 0
        find = self._tracker.find
        for request in scheduler.running:
            if request.is_prefill_chunk:
                reading.append(request)
                continue
            decoding.append(request)
            computed, ticket = request.num_computed_tokens, find(request)
            context, tokens = context + computed, tokens + 1 + len(request.spec_token_ids)
            if ticket:
                made = computed - request.num_prompt_tokens + 1
                answers.append((ticket.number, ticket.first_token_at or start, made))
        if reading:
            # vLLM spends the budget in this order, and preempts from its end.
            place = {number: index for index, number in enumerate(advice.picks)}
            reading.sort(key=lambda request: self._place(request, place))
            scheduler.running[:] = decoding + reading
            reading = self._pause_for_the_next(reading, place)
        budget = prompt_budget(pacing, start, context, answers, self._prompts(reading))
        scheduler.max_num_scheduled_tokens = int(
            min(self._stock_budget, tokens + budget / self._stages)
        )

    def after_step(self, scheduled: Any, pacing: Pacing | None) -> None:
        scheduler = self._scheduler
        had_budget = scheduled.total_num_scheduled_tokens < scheduler.max_num_scheduled_tokens
        scheduler.max_num_scheduled_tokens = self._stock_budget
        if self._paused_for and self._paused_for.admitted_at is None and had_budget:
            self._may_pause_at = scheduler.current_step + _BACK_OFF_STEPS
        self._paused_for = None
        if pacing and scheduled.total_num_scheduled_tokens:
            if not self._in_flight:
                self._busy_since = time.monotonic()
            amounts = 1 / self._stages, len(scheduled.num_scheduled_tokens), *sizes(scheduled)
            seconds = sum(map(float.__mul__, pacing.costs, map(float, amounts)))
            self._in_flight.append((scheduled, seconds))

    def ended(self, scheduled: Any, now: float) -> None:
        self._busy_since = now
        while any(one is scheduled for one, _ in self._in_flight):
            self._in_flight.popleft()

    def _place(self, request: Any, place: dict[int, int]) -> int:
        """One that vLLM preempted, or that the sidecar has yet to hear of, goes first."""
        ticket = self._tracker.find(request)
        return place.get(ticket.number, -1) if ticket else -1

    def _pause_for_the_next(self, reading: list[Any], place: dict[int, int]) -> list[Any]:
        """vLLM admits nothing while a prompt is being read, so a long one would block others."""
        scheduler, ticket = self._scheduler, self._queue.next_fresh()
        if (
            not ticket
            or ticket.number not in place
            or scheduler.current_step < self._may_pause_at
            # vLLM would not count a paused request's adapter, and admit one too many.
            or scheduler.lora_config
        ):
            return reading
        ahead = [one for one in reading if self._place(one, place) < place[ticket.number]]
        for request in reading[len(ahead) :]:
            request.next_decode_eligible_step = scheduler.current_step + 2
            self._paused_for = ticket
        return ahead

    def _prompts(self, reading: list[Any]) -> Iterator[Unread]:
        for request in reading:
            yield request.num_tokens - request.num_computed_tokens, request.num_computed_tokens
        for request in self._queue:
            ticket = self._tracker.find(request)
            cached = ticket.cached.tokens if ticket else 0
            yield request.num_tokens - cached, cached
