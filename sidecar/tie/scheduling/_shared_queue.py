"""One queue for all the pods of a model. The picker and the simulator both run it."""

from collections.abc import Iterator
from itertools import count

from tie.scheduling._cost import Limits, Prices, Prompt, StepCosts, Work, total
from tie.scheduling._entry import Entry
from tie.scheduling._forecast import Forecast
from tie.scheduling._placement import place
from tie.scheduling._planner import Planner, Steps
from tie.scheduling._pod import Footprint, Pod, Report
from tie.scheduling._ranking import Room
from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.scheduling._shares import FairShares
from tie.scheduling._traffic import Traffic

#: Waiting prompts that are looked for in the pods' caches again at each heartbeat.
_LOOK_UPS = 256
#: A queue of up to this share of the running requests is chance, not overload. Its order gains
#: little and lengthens the longest waits, so nothing in it is passed for more than this long.
_SHORT, _PASSED_SECONDS = 0.25, 1.0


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
        self._settings, self._block_tokens = settings, block_tokens
        self._planners: dict[str, Planner] = {}
        self._lost: dict[str, Pod] = {}
        self._to_look_up: list[int] = []

    def hear(self, name: str, report: Report | None, now: float) -> None:
        """Of a pod that is up. With no report, it is taken to be like the others."""
        if name not in self.pods:
            new = Pod(name, self.prices.limits, self._block_tokens)
            self.pods[name] = self._lost.pop(name, new)
        pod = self.pods[name]
        if report is None:
            # The other pickers can no longer be heard of, but are likely to be there still.
            pod.hear(Report(self.prices.limits, share=max(pod.report.share, 0.5)), now)
            return
        pod.hear(report, now)
        self.measured |= report.costs is not None
        if not self._knows_limits:
            self._set_limits(report.limits, now)

    def lose(self, name: str) -> None:
        """It may have only missed a check. So it is remembered while it has requests."""
        if pod := self.pods.pop(name, None):
            self._lost[name] = pod

    def add(self, entry: Entry, now: float) -> None:
        entry.tenant = self.shares.account_for(entry.tenant)
        entry.request.prompt = self._look_up(entry)
        self.shares.arrive(entry.tenant)
        self.waiting[entry.request.ticket] = entry
        self._planner(entry.tenant).arrive(entry.request, now)

    def predicted(self, entry: Entry, forecast: Forecast) -> None:
        self._planner(entry.tenant).predicted(entry.request, forecast)

    def releases(self, now: float) -> Iterator[Entry]:
        """Whose turn, which of their requests, and where to, all in one step.

        An entry comes out unplaced if none of the pods that it is bound to is up.
        """
        while self.waiting and any(pod.has_room() for pod in self.pods.values()):
            entry = self.waiting[self._first(self._planners[self.shares.next()], now)]
            self._leave(entry)
            pods = [p for p in self.pods.values() if entry.subset is None or p.name in entry.subset]
            if pods:
                self._place(entry, pods, now)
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
        """`done` is what it really took, if its pod has said. Returns its engine time."""
        seconds = estimate = entry.placed[1].seconds if entry.placed else 0.0
        if entry.failed:
            seconds = 0.0
        elif done:
            seconds = self.prices.seconds(done)
            entry.request.generated = int(done.output_tokens)
            self.traffic.finished(entry.request, complete)
        self.shares.settle(entry.tenant, seconds - estimate)
        if entry.tenant not in self.shares:
            del self._planners[entry.tenant]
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

    def _first(self, planner: Planner, now: float) -> int:
        oldest = next(iter(planner.waiting.values()))
        is_short = len(self.waiting) <= _SHORT * self.running()
        first = planner.waiting[planner.picks(now, Room(), most=1)[0]]
        is_due = is_short and now - oldest.arrived_at > _PASSED_SECONDS
        return (oldest if is_due and oldest.priority == first.priority else first).ticket

    def _place(self, entry: Entry, pods: list[Pod], now: float) -> None:
        tokens, forecast = entry.request.prompt.tokens, entry.request.forecast
        pod = place(pods, tokens, entry.blocks, self.prices.costs)
        prompt = Prompt(tokens, min(tokens, pod.prefixes.cached_tokens(entry.blocks)))
        output = entry.samples * forecast.mean
        work = self.traffic.corrected(prompt.work(output, entry.samples * forecast.mean_square))
        footprint = Footprint(
            slots=min(entry.samples, pod.report.limits.slots),
            kv_tokens=tokens + output / 2,
            unread_tokens=work.prompt_tokens,
            seconds=self.prices.seconds(work),
        )
        pod.add(footprint, now)
        pod.prefixes.add(entry.blocks, pod.report.limits.kv_tokens)
        entry.placed, entry.blocks = (pod, footprint), ()
        self.shares.release(entry.tenant, footprint.seconds)

    def _leave(self, entry: Entry) -> None:
        del self.waiting[entry.request.ticket]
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
