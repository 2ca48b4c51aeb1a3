"""One queue for all the pods of a model. The picker and the simulator both run it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import count

from sortedcontainers import SortedList

from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.scheduling.cost._forecast import Forecast
from tie.scheduling.cost._model import Limits, Prices, Prompt, StepCosts, Work, total
from tie.scheduling.engine._deadlines import Supply
from tie.scheduling.engine._planner import Planner, Steps
from tie.scheduling.engine._traffic import Traffic
from tie.scheduling.fleet._entry import Entry
from tie.scheduling.fleet._fair_shares import FairShares
from tie.scheduling.fleet._placement import Binding, Options, candidates, place
from tie.scheduling.fleet._pod import Footprint, Pod, PodLoad, Serving
from tie.scheduling.fleet._tenancy import Use

#: Waiting prompts that are looked for in the pods' caches again at each heartbeat.
_LOOK_UPS = 256
#: A queue is chance, not overload, up to this share of the running requests and this much work for
#: each pod.
_SHORT, _SHORT_SECONDS = 0.25, 2.0
#: The order of such a queue gains little and lengthens the longest waits. So a request in it goes
#: next once it has waited for the first time, unless a longer queue has kept it past the second.
_PASSED_SECONDS, _LEFT_OVER_SECONDS = 1.0, 5.0
#: This many batches at the end of an adapter's turn go in order of arrival. If the longest answers
#: went last, every other adapter would wait for them, in a batch that is nearly empty.
_LAST_BATCHES = 6
#: A request whose deadline is this near may enter a full pod, which can put it first.
_URGENT_SECONDS = 5.0
#: For that, its tenant may get this far ahead of the others, for each pod. So many are considered.
_CREDIT_SECONDS, _MOST_ASKED = 1.0, 4


class SharedQueue:
    """An entry is added, perhaps released, then ended, and at last settled."""

    def __init__(self, settings: Settings, block_tokens: int) -> None:
        self.pods: dict[str, Pod] = {}
        self.waiting: dict[int, Entry] = {}
        self.tickets = count(1)
        self.traffic = Traffic(settings.alpha)
        #: Until a pod reports, it is taken to have vLLM's default slots.
        self.prices = Prices(StepCosts(), Limits(256))
        self.measured = self._knows_limits = False
        self.shares = FairShares()
        self._settings, self._block_tokens = replace(settings, protect_cache=False), block_tokens
        self._planners: dict[str, Planner] = {}
        #: Those of each tenant's waiting requests. They show at a glance whether any can go.
        self._bindings: dict[str, Counter[Binding]] = {}
        self._lost: dict[str, Pod] = {}
        #: Of pods that have yet to be heard.
        self._described: dict[str, Serving] = {}
        self._to_look_up: list[int] = []
        self._deadlines: SortedList[float] = SortedList()

    def hear(self, name: str, report: PodLoad | None, now: float) -> None:
        """Of a pod that is up. With no report, it is taken to be like the others."""
        if name not in self.pods:
            new = Pod(name, self.prices.limits, self._block_tokens)
            self.pods[name] = self._lost.pop(name, new)
            self.pods[name].serving = self._described.pop(name, Serving())
        pod = self.pods[name]
        if report is None:
            # The other pickers can no longer be heard of, but are likely to be there still.
            share, max_loras = max(pod.report.share, 0.5), pod.report.max_loras
            pod.hear(PodLoad(self.prices.limits, share=share, max_loras=max_loras), now)
            return
        pod.hear(report, now)
        self.measured |= report.costs is not None
        if not self._knows_limits:
            self._set_limits(report.limits, now)

    def describe(self, name: str, serving: Serving) -> None:
        if name in self.pods:
            self.pods[name].serving = serving
        else:
            self._described[name] = serving

    def lose(self, name: str) -> None:
        """It may have only missed a check. So it is remembered while it has requests."""
        self._described.pop(name, None)
        if pod := self.pods.pop(name, None):
            self._lost[name] = pod

    def add(self, entry: Entry, now: float) -> None:
        entry.tenant = self.shares.account_for(entry.tenant)
        entry.request.prompt = self._look_up(entry)
        entry.request.objective = entry.asked.or_else(self._settings.objective)
        self._deadlines.add(entry.request.deadline)
        self.shares.arrive(entry.tenant)
        self.waiting[entry.request.ticket] = entry
        self._bindings.setdefault(entry.tenant, Counter())[entry.binding] += 1
        self._planner(entry.tenant).arrive(entry.request, now)

    def predicted(self, entry: Entry, forecast: Forecast) -> None:
        self._planner(entry.tenant).predicted(entry.request, forecast)

    def releases(self, now: float) -> Iterator[Entry]:
        """Whose turn, which of their requests, and where to, all in one step.

        An entry comes out unplaced if none of the pods that it is bound to is up.
        """
        while self.waiting and (chosen := self._choose(now)):
            entry, options = chosen
            self._leave(entry)
            if options.pods:
                self._place(entry, options, now)
            else:
                self.shares.withdraw(entry.tenant)
            yield entry

    def end(self, entry: Entry) -> None:
        """Its answer is over, or its client has left."""
        if entry.placed:
            entry.placed[0].remove(entry.placed[1])
        elif entry.request.ticket in self.waiting:
            self._leave(entry)
            self.shares.withdraw(entry.tenant)

    def settle(self, entry: Entry, done: Work | None = None, complete: bool = False) -> float:
        """`done` is what all its samples took, if its pod has said. Returns its engine time."""
        seconds = estimate = entry.placed[1].seconds if entry.placed else 0.0
        if entry.failed:
            seconds = 0.0
        elif done:
            seconds = self.prices.seconds(done)
            self.traffic.finished(entry.request, complete)
        refund = entry.surcharge if entry.failed else 0.0
        self.shares.settle(entry.tenant, seconds - estimate - refund)
        if entry.tenant not in self.shares:
            del self._planners[entry.tenant], self._bindings[entry.tenant]
        return seconds

    def heartbeat(self, now: float) -> None:
        """About once a second. Follows the pods' costs and caches."""
        self._lost = {name: pod for name, pod in self._lost.items() if pod.slots}
        if reports := [pod.report for pod in self.pods.values() if pod.report.costs]:
            costs = zip(*(report.costs or () for report in reports), strict=True)
            mean = StepCosts(*(sum(column) / len(reports) for column in costs))
            self.prices = self.prices._replace(costs=mean)
            if all(report.limits != self.prices.limits for report in reports):
                self._set_limits(reports[0].limits, now)
        for planner in self._planners.values():
            planner.heartbeat(now, Steps(), self.prices.costs, rejecting=False)
        self._to_look_up = self._to_look_up or list(self.waiting)
        for ticket in self._to_look_up[-_LOOK_UPS:]:
            entry = self.waiting.get(ticket)
            if entry and (prompt := self._look_up(entry)) != entry.request.prompt:
                self._planners[entry.tenant].cache_changed(entry.request, prompt)
        del self._to_look_up[-_LOOK_UPS:]

    def waiting_work(self, now: float) -> Work:
        return total(planner.load(now).waiting for planner in self._planners.values())

    def running(self) -> int:
        return sum(pod.slots for pod in self.pods.values())

    def coming(self, binding: Binding) -> list[str]:
        """The pods of its subset that are up, and whose first reports are on their way."""
        return [name for name in binding.subset or () if name in self._described]

    def in_service(self, now: float) -> list[Pod]:
        pods = self.pods.values()
        return [pod for pod in pods if not (pod.serving.is_asleep or pod.outlier.is_ejected(now))]

    def _choose(self, now: float) -> tuple[Entry, Options] | None:
        pods, has_room = self.pods.values(), Pod.has_room
        if any(map(has_room, pods)):
            tenants = self.shares.in_turn()
            return self._next(now, tenants, has_room) or self._next(now, tenants, has_room, True)
        if any(map(Pod.has_room_at_a_pinch, pods)):
            for tenant in self.shares.in_turn(_CREDIT_SECONDS * len(pods))[:_MOST_ASKED]:
                if chosen := self._at_a_pinch(now, tenant):
                    return chosen
        return None

    def _at_a_pinch(self, now: float, tenant: str) -> tuple[Entry, Options] | None:
        """With every pod full, its next request still goes where it would be the first to start."""
        by_cost, soon = self._planners[tenant].only_orders, now + _URGENT_SECONDS
        if by_cost:
            may_go = self._settings.policy != "fcfs"
        else:
            may_go = next(self._deadlines.irange(now, soon), None) is not None
        if not (may_go and (chosen := self._next(now, [tenant], Pod.has_room_at_a_pinch))):
            return None
        entry, options = chosen
        if not by_cost:
            return chosen if entry.request.deadline < soon else None
        seconds = entry.samples * self.prices.seconds(self.traffic.corrected(entry.request.work))
        with_room = [pod for pod in options.with_room if pod.would_start_first(seconds)]
        return (entry, Options(options.pods, with_room)) if with_room else None

    def _next(
        self, now: float, tenants: list[str], has_room: Callable[[Pod], bool], is_idle: bool = False
    ) -> tuple[Entry, Options] | None:
        """The first request that one of its pods has room for, and those pods."""
        choices: dict[Binding, Options | None] = {}

        def can_go(binding: Binding) -> bool:
            if binding not in choices:
                found = candidates(self.pods.values(), binding, now)
                pods = [pod for pod in found if pod.admits(binding.model, is_idle)]
                options = Options(pods, list(filter(has_room, pods)))
                is_lost = not (found or self.coming(binding))
                choices[binding] = options if options.with_room or is_lost else None
            return choices[binding] is not None

        for tenant in tenants:
            if any(map(can_go, self._bindings[tenant])):
                entry = self._first(self._planners[tenant], can_go, now)
                if self._ends_a_turn(entry, can_go):
                    entry = self._oldest_like(entry)
                return entry, choices[entry.binding] or Options([], [])
        return None

    def _first(self, planner: Planner, can_go: Callable[[Binding], bool], now: float) -> Entry:
        def first_of(tickets: Iterable[int]) -> Entry:
            entries = (self.waiting[ticket] for ticket in tickets)
            return next(entry for entry in entries if can_go(entry.binding))

        if len(planner.waiting) == 1:
            return self.waiting[next(iter(planner.waiting))]
        if not planner.only_orders:
            return first_of(planner.in_order(now, self._supply(planner)))
        first = first_of(planner.in_order(now))
        if len(self.waiting) > _SHORT * self.running():
            return first
        oldest = first_of(planner.waiting)
        is_due = (
            _PASSED_SECONDS < now - oldest.request.arrived_at < _LEFT_OVER_SECONDS
            and oldest.request.priority == first.request.priority
            and self.prices.seconds(self.waiting_work(now)) < _SHORT_SECONDS * len(self.pods)
        )
        return oldest if is_due else first

    def _supply(self, planner: Planner) -> Supply:
        """One tenant's part of the pods' time for prompts, as if they were one engine.

        What already waits in them is not ahead, since they put the nearest deadline first.
        """
        tpot = next(reversed(planner.waiting.values())).objective.tpot
        pods, tenants = self.pods.values(), len(self.shares.in_turn())
        return Supply(0.0, sum(pod.reading_rate(tpot) for pod in pods) / tenants)

    def _ends_a_turn(self, entry: Entry, can_go: Callable[[Binding], bool]) -> bool:
        """Its adapter has few requests left, and another is waiting for the place."""
        left, model = self._bindings[entry.tenant][entry.binding], entry.binding.model
        return (
            left <= _LAST_BATCHES * self.prices.limits.slots
            and any(pod.adapter(model) for pod in self.pods.values())
            and not all(can_go(binding) for each in self._bindings.values() for binding in each)
        )

    def _oldest_like(self, entry: Entry) -> Entry:
        kind = entry.binding, entry.request.priority
        waiting = (self.waiting[ticket] for ticket in self._planners[entry.tenant].waiting)
        return next(one for one in waiting if (one.binding, one.request.priority) == kind)

    def _place(self, entry: Entry, options: Options, now: float) -> None:
        tokens, forecast = entry.request.prompt.tokens, entry.request.forecast
        pod = place(options, entry.request, entry.blocks, self.prices.costs, now)
        prompt = Prompt(tokens, min(tokens, pod.prefixes.cached_tokens(entry.blocks)))
        output, square = entry.samples * forecast.mean, entry.samples * forecast.mean_square
        layout = pod.report.limits.kv_layout
        work = self.traffic.corrected(prompt.work(output, square, layout))
        entry.granted, usual = entry.request.objective, self._settings.objective
        if entry.asked.is_set and pod.is_busy(tokens):
            oldest = next(iter(self._planners[entry.tenant].waiting.values()), entry.request)
            entry.granted = pod.tenancy.granted(
                entry.tenant, entry.granted, usual, self.prices.costs.step, oldest.deadline < now
            )
        footprint = Footprint(
            slots=min(entry.samples, pod.report.limits.slots),
            kv_tokens=layout.held(tokens + output / 2),
            unread_tokens=work.prompt_tokens,
            seconds=self.prices.seconds(work),
            adapter=pod.adapter(entry.binding.model),
            use=Use(entry.tenant, entry.asked.ttft < math.inf, entry.asked.tpot < usual.tpot),
        )
        pod.add(footprint, now)
        if footprint.use.has_pace:
            # Its pod takes a step for each of its tokens, however empty those steps are.
            steps = forecast.mean * (1 - entry.granted.tpot / usual.tpot) / pod.tenancy.with_pace
            entry.surcharge = steps * self.prices.costs.step
        kept = pod.report.limits.kv_tokens * max(1.0, pod.report.cache_demand)
        pod.prefixes.add(entry.blocks, kept)
        entry.placed, entry.blocks = (pod, footprint), ()
        self.shares.release(entry.tenant, footprint.seconds + entry.surcharge)

    def _leave(self, entry: Entry) -> None:
        del self.waiting[entry.request.ticket]
        self._deadlines.remove(entry.request.deadline)
        bindings = self._bindings[entry.tenant]
        bindings[entry.binding] -= 1
        if not bindings[entry.binding]:
            del bindings[entry.binding]
        self._planners[entry.tenant].finish(entry.request, complete=False)

    def _look_up(self, entry: Entry) -> Prompt:
        tokens = entry.request.prompt.tokens
        hits = (pod.prefixes.cached_tokens(entry.blocks) for pod in self.pods.values())
        return Prompt(tokens, min(tokens, max(hits, default=0)))

    def _planner(self, tenant: str) -> Planner:
        if tenant not in self._planners:
            limits = self.prices.limits
            self._planners[tenant] = Planner(self._settings, limits, DEFAULT_NU, self.traffic)
        return self._planners[tenant]

    def _set_limits(self, limits: Limits, now: float) -> None:
        """A planner keeps its limits for life, so the waiting requests move to new ones."""
        self.prices, self._knows_limits = self.prices._replace(limits=limits), True
        tenants, self._planners = list(self._planners), {}
        planners = {tenant: self._planner(tenant) for tenant in tenants}
        for entry in self.waiting.values():
            entry.request.replayed, entry.request.work = True, Work()
            planners[entry.tenant].arrive(entry.request, now)
