"""One engine's unfinished requests: what each is expected to cost, their order and their sum."""

import math
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from tie.scheduling._budget import Pacing
from tie.scheduling._request import Request, tokens_left
from tie.scheduling._settings import Settings
from tie.scheduling.cost._forecast import Forecast, exactly
from tie.scheduling.cost._model import Limits, Prices, Prompt, StepCosts, Work, total
from tie.scheduling.engine._attainment import Attainment
from tie.scheduling.engine._deadlines import Supply
from tie.scheduling.engine._objectives import Objectives
from tie.scheduling.engine._pressure import Load
from tie.scheduling.engine._ranking import Basis, FreeCapacity, Ranking
from tie.scheduling.engine._throughput import Throughput
from tie.scheduling.engine._traffic import Traffic
from tie.scheduling.engine.conversations._protection import CacheLoad, Protection

#: A longer queue keeps its scores, since scoring it all again would stall the picks.
_MAX_RESCORED = 20_000
#: A queue is deep once it outnumbers the running requests by more than this.
_FEW = 2
#: Of a longer queue, this many prompts are added up. The engine is then full in any case.
_MAX_SUMMED = 4096


class Steps(NamedTuple):
    """Sums over the steps between two heartbeats."""

    steps: float = 0
    sequences: float = 0
    prompt_tokens: float = 0
    context: float = 0
    prompt_context: float = 0


class Advice(NamedTuple):
    """The three decisions: who is next, whether others may start, and the steps' budget."""

    #: With objectives, they include admitted requests whose prompts are still being read.
    picks: list[int]
    #: Set to hold every other request, but for new ones with fewer uncached tokens than this.
    spare_tokens: float | None = None
    pacing: Pacing | None = None


class Backlog(NamedTuple):
    """What a request that came now would find ahead of it."""

    #: Of the waiting prompts.
    kv_tokens: float = 0.0
    unread_tokens: float = 0.0
    #: See `CacheLoad.demand`.
    cache_demand: float = 0.0


class Planner:
    def __init__(
        self, settings: Settings, limits: Limits, nu: float, traffic: Traffic, block_tokens: int = 0
    ) -> None:
        """`block_tokens` is the size of the blocks that requests name, or 0 if they name none."""
        self.waiting: dict[int, Request] = {}
        self.running: dict[int, Request] = {}
        self._limits, self._nu, self._traffic = limits, nu, traffic
        self._ranking = Ranking(settings, limits, nu, self.waiting)
        self._objectives = Objectives(settings, self.running)
        self._protection = None
        if settings.protect_cache and block_tokens and limits.kv_tokens < math.inf:
            self._protection = Protection(limits, block_tokens, settings.max_wait_seconds)
        self._prices: Prices | None = None
        self._throughput = Throughput()
        self._attainment = Attainment(settings.objective)
        self._waiting_work = Work()
        self._tokens_made = self._kv_token_steps = 0.0
        self._answers_when_rescored = 0

    @property
    def only_orders(self) -> bool:
        """There is nothing to advise but the policy's order."""
        return not (self._objectives.are_set or (self._protection and self._protection.is_active))

    def find(self, ticket: int) -> Request | None:
        return self.running.get(ticket) or self.waiting.get(ticket)

    def arrive(self, request: Request, now: float, running: bool = False) -> None:
        (self.running if running else self.waiting)[request.ticket] = request
        self._reckon(request)
        self._traffic.arrived(request, now)
        request.is_admitted = running
        if not request.generated:
            request.unread = max(1, request.prompt.tokens - request.prompt.cached)
        self._objectives.arrive(request)
        if self._protection:
            self._protection.arrive(request, request.arrived_at)
            if running:
                self._protection.admit(request)
        if not running:
            self._ranking.add(request)

    def predicted(self, request: Request, forecast: Forecast) -> None:
        request.forecast, request.predicted = forecast, True
        self._revise(request)

    def cache_changed(self, request: Request, prompt: Prompt) -> None:
        request.prompt, request.unread = prompt, max(1, prompt.tokens - prompt.cached)
        self._revise(request)

    def admit(self, ticket: int) -> Request | None:
        if request := self._leave_queue(ticket):
            self.running[ticket], request.is_admitted = request, True
            if self._protection:
                request.reread_tokens = self._protection.admit(request)
        return request

    def started(self, request: Request, now: float) -> None:
        """It has its first token."""
        request.first_token_at, request.unread = now, 0
        self._objectives.started(request)

    def progress(self, request: Request, generated: int) -> int:
        """Returns how many of the tokens are new."""
        new = max(0, generated - request.generated)
        self._tokens_made += new
        self._kv_token_steps += self._kv_token_steps_of(request, new)
        request.generated += new
        return new

    def finish(self, request: Request, complete: bool, now: float = 0.0) -> None:
        self._objectives.finish(request)
        self._attainment = self._attainment.counting(request, self._prices, now)
        if self._protection:
            self._protection.finish(request, now)
        if self.running.pop(request.ticket, None) is None:
            self._leave_queue(request.ticket)
        elif not request.generated and request.limit == 1:
            self._tokens_made += 1  # A pooling request makes none, but takes a token's place.
        self._traffic.finished(request, complete)

    def heartbeat(self, now: float, steps: Steps, costs: StepCosts | None, rejecting: bool) -> None:
        """Follows the running requests' progress. `costs` are None until they are measured."""
        if costs:
            self._prices = Prices(costs, self._limits)
            self._measure(now, steps, self._prices, rejecting)
            if self._protection:
                self._protection.heartbeat(now, costs)
        self._tokens_made = self._kv_token_steps = 0.0
        if self.waiting:
            mean_work = self._traffic.corrected(self._traffic.mean_work())
            self._ranking.follow(mean_work)
            if costs:
                share = Prices(costs, self._limits).output_share(mean_work)
                basis = Basis(costs, share, self._traffic.correction, self._traffic.power)
                self._rescore_if_outdated(basis)

    def in_order(self, now: float, supply: Supply | None = None) -> Iterator[int]:
        """With the `supply` of the engines behind this queue, objectives count too."""
        tickets = self._ranking.in_order(now)
        if not (supply and self._prices and self._objectives.are_set):
            return tickets
        ranked = map(self.waiting.__getitem__, tickets)
        return (r.ticket for r in self._objectives.in_order(now, self._prices, supply, ranked))

    def advise(self, now: float, room: FreeCapacity, most: int) -> Advice:
        picks = self.picks(now, room, most)
        if self.only_orders:
            return Advice(picks)
        ranked, held, spare = [self.waiting[ticket] for ticket in picks], {}, None
        if (protection := self._protection) and protection.is_active:
            protection.review(now, map(self.waiting.__getitem__, self._ranking.in_order(now)))
            held, spare = protection.held, protection.spare_tokens
            ranked = [r for r in dict.fromkeys(chain(ranked, protection.turns)) if r not in held]
        pacing = None
        if self._objectives.are_set and self._prices:
            plan = self._objectives.plan(now, self._prices, room.free_kv_tokens, ranked, held)
            ranked, pacing = plan.order, plan.pacing
            if plan.is_exclusive and spare is None:
                spare = math.inf
        return Advice([request.ticket for request in ranked[:most]], spare, pacing)

    def picks(self, now: float, room: FreeCapacity, most: int) -> list[int]:
        return self._ranking.picks(now, room, self.running.values(), most)

    def backlog(self, now: float) -> Backlog:
        """Held requests are in nobody's way. One that can wait is, for one step at most."""
        held = self._protection.held if self._protection else {}
        ahead = [r for r in islice(self.waiting.values(), _MAX_SUMMED) if r not in held]
        kv_tokens = sum(self._limits.kv_layout.held(r.prompt.kv_tokens) for r in ahead)
        unread: list[float] = [request.unread for request in ahead]
        if self._objectives.are_set:
            unread = [
                min(r.unread, self._limits.step_tokens)
                if self._objectives.can_wait(r, now)
                else r.unread
                for r in chain(ahead, self.running.values())
            ]
        demand = self._protection.load().demand if self._protection else 0.0
        return Backlog(kv_tokens, sum(unread), demand)

    def load(self, now: float) -> Load:
        running = list(self.running.values())
        return Load(
            slots=self._limits.slots,
            waiting_requests=len(self.waiting),
            running_requests=len(running),
            waiting=Work(*(max(0.0, part) for part in self._waiting_work)),
            running=total(map(self._work_left, running, tokens_left(running, self._nu))),
            busy_rate=self._throughput.when_busy,
            peak_rate=self._throughput.peak,
            oldest_wait_seconds=max(0.0, now - self._oldest_arrival()),
            beta=self._ranking.beta,
            cache=self._protection.load() if self._protection else CacheLoad(),
            attainment=self._attainment,
        )

    def _measure(self, now: float, steps: Steps, prices: Prices, rejecting: bool) -> None:
        self._traffic.prices = prices
        made = Work(steps.prompt_tokens, self._tokens_made, self._kv_token_steps, *steps[3:])
        done = prices.seconds(made)
        # Requests that come and go between two steps are no queue.
        queued = self._oldest_arrival() <= self._throughput.sampled_at
        deep = queued and len(self.waiting) > len(self.running) + _FEW
        self._throughput.sample(now, done, prices.costs.of(*steps), queued, deep or rejecting)

    def _oldest_arrival(self) -> float:
        return next((request.arrived_at for request in self.waiting.values()), math.inf)

    def _rescore_if_outdated(self, basis: Basis) -> None:
        """By a new basis, or by twice as many answers to tell what is typical."""
        answers = self._traffic.typical.count
        outdated = self._ranking.is_outdated_by(basis) or answers > 2 * self._answers_when_rescored
        if outdated and len(self.waiting) <= _MAX_RESCORED:
            self._answers_when_rescored = answers
            for request in self.waiting.values():
                self._reckon(request)
            self._ranking.rebase(basis)

    def _revise(self, request: Request) -> None:
        self._reckon(request)
        if request.ticket in self.waiting:
            self._ranking.rescore(request)

    def _reckon(self, request: Request) -> None:
        if request.runs_to_limit:
            request.forecast = exactly(request.limit)
        elif not request.predicted:
            request.forecast = self._traffic.typical.forecast(request.prompt.tokens, request.limit)
        old, forecast, layout = request.work, request.forecast, self._limits.kv_layout
        request.work = request.prompt.work(forecast.mean, forecast.mean_square, layout)
        if request.ticket in self.waiting:
            self._waiting_work = self._waiting_work.plus(request.work).plus(old, -1)
        if not request.replayed:
            self._traffic.arrived_tokens += request.work.output_tokens - old.output_tokens

    def _leave_queue(self, ticket: int) -> Request | None:
        if request := self.waiting.pop(ticket, None):
            self._ranking.remove(ticket)
            # Starting afresh when it is empty keeps rounding errors from adding up.
            self._waiting_work = (
                self._waiting_work.plus(request.work, -1) if self.waiting else Work()
            )
        return request

    def _work_left(self, request: Request, tokens: float) -> Work:
        context = tokens * (request.prompt.tokens + request.generated + tokens / 2)
        left = Work(0.0, tokens, self._kv_token_steps_of(request, tokens), context)
        unread = Work(request.work.prompt_tokens, prompt_context=request.work.prompt_context)
        return left if request.generated else left.plus(unread)

    def _kv_token_steps_of(self, request: Request, next_tokens: float) -> float:
        so_far = request.prompt.kv_tokens + request.generated
        return self._limits.kv_layout.token_steps(so_far, next_tokens, next_tokens**2)
