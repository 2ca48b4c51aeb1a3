"""How much work waits in a pod, arrives and gets done: the report that autoscalers read."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from tie.scheduling.cost._model import Work, total
from tie.scheduling.engine._attainment import Attainment
from tie.scheduling.engine._traffic import Traffic
from tie.scheduling.engine.conversations._protection import CacheLoad


@dataclass(frozen=True)
class Load:
    """One engine, now."""

    slots: int
    waiting_requests: int
    running_requests: int
    waiting: Work
    running: Work
    #: Seconds of work a second: when it has a queue, and the most that it has done.
    busy_rate: float | None
    peak_rate: float
    oldest_wait_seconds: float
    beta: float
    cache: CacheLoad
    attainment: Attainment


def pressure(loads: Sequence[Load], traffic: Traffic, now: float) -> dict[str, float | None]:
    """As /pressure serves it. Seconds and rates are None until steps have been measured."""
    waiting = traffic.corrected(total(load.waiting for load in loads))
    running = traffic.corrected(total(load.running for load in loads))
    arriving = traffic.corrected(traffic.arriving_per_second(now))
    mean, rejected = traffic.corrected(traffic.mean_work()), traffic.rejected_per_second(now)
    prices = traffic.prices if loads else None

    def seconds(work: Work) -> float | None:
        return prices.seconds(work) if prices else None

    # The engines of one pod are alike, so those not yet measured count at the others' mean.
    measured = [load.busy_rate for load in loads if load.busy_rate]
    rate = len(loads) * fmean(measured or [1.0])
    mean_seconds = seconds(mean)
    paced = None
    if prices and loads[0].attainment.objective.is_set:
        paced = len(loads) * loads[0].attainment.rate(mean, prices)
    return {
        "version": 1,
        "engines": len(loads),
        "slots": sum(load.slots for load in loads),
        "waiting_requests": sum(load.waiting_requests for load in loads),
        "running_requests": sum(load.running_requests for load in loads),
        "rejected_requests_per_second": rejected,
        "waiting_seconds": seconds(waiting),
        "running_seconds": seconds(running),
        "arriving_seconds_per_second": seconds(arriving),
        "rejected_seconds_per_second": seconds(mean.times(rejected)),
        "busy_seconds_per_second": rate if measured else None,
        "peak_seconds_per_second": sum(load.peak_rate for load in loads),
        "queue_seconds": prices.seconds(waiting) / rate if prices else None,
        "objective_seconds_per_second": paced,
        "objective_met_total": sum(load.attainment.met for load in loads),
        "objective_missed_total": sum(load.attainment.missed for load in loads),
        "objective_unattainable_total": sum(load.attainment.unattainable for load in loads),
        "cache_demand": fmean([load.cache.demand for load in loads] or [0.0]),
        "kept_seconds": sum(load.cache.kept_seconds for load in loads),
        "waiting_tokens": waiting.output_tokens,
        "running_tokens": running.output_tokens,
        "arriving_tokens_per_second": arriving.output_tokens,
        "arrived_tokens_total": traffic.arrived_tokens,
        "busy_tokens_per_second": rate * mean.output_tokens / mean_seconds
        if mean_seconds
        else None,
    }
