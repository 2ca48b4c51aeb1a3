"""Checks what an engine reports, and turns it into the scheduler's terms."""

import math
from collections.abc import Sequence

from tie.scheduling._objective import Objective
from tie.scheduling._request import Request
from tie.scheduling.cost._estimator import Step
from tie.scheduling.cost._kv_layout import MAX_GROUPS, KvGroup, KvLayout
from tie.scheduling.cost._model import Limits, Prompt
from tie_proto._transport import MAX_BLOCKS, MAX_SLOTS
from tie_proto.v1 import scheduler_pb2 as pb

#: The plug-in sends no more than this, and each costs the event loop a few microseconds.
_MAX_STEPS = 2048
_MAX_TRAITS, _MAX_TRAIT_CHARACTERS = 8, 128


class InvalidReportError(Exception):
    pass


def limits(hello: pb.Hello) -> Limits:
    if not 1 <= hello.slots <= MAX_SLOTS:
        raise InvalidReportError(f"the first message needs hello.slots, 1 to {MAX_SLOTS:,}")
    groups = tuple(KvGroup(g.share, g.window, g.prefill_window) for g in hello.kv_groups)
    if len(groups) > MAX_GROUPS or not all(0 <= group.share <= 1 for group in groups):
        raise InvalidReportError(f"hello may have {MAX_GROUPS} kv_groups, with shares from 0 to 1")
    layout = KvLayout(groups or (KvGroup(),), hello.kv_tokens_per_request)
    return Limits(hello.slots, hello.kv_tokens or math.inf, hello.step_tokens or math.inf, layout)


def request(arrival: pb.Arrival, horizon: float) -> Request:
    if arrival.ticket == 0 or arrival.max_tokens == 0:
        raise InvalidReportError("an arrival's ticket and max_tokens must be at least 1")
    if not all(
        0 <= s < 1e9 for s in (arrival.ttft_seconds, arrival.tpot_seconds, arrival.delay_seconds)
    ):
        raise InvalidReportError("an arrival's objective and delay must be seconds, 0 or more")
    return Request(
        ticket=arrival.ticket,
        arrived_at=moment(arrival.arrived_at, "arrived_at"),
        limit=arrival.max_tokens if arrival.runs_to_limit else min(arrival.max_tokens, horizon),
        prompt=prompt(arrival.prompt_size),
        priority=arrival.priority,
        runs_to_limit=arrival.runs_to_limit,
        replayed=arrival.replayed,
        max_tokens=arrival.max_tokens,
        generated=arrival.generated,
        objective=Objective.of(arrival.ttft_seconds, arrival.tpot_seconds),
        delay=arrival.delay_seconds,
        blocks=arrival.blocks[:MAX_BLOCKS],
        session=arrival.session,
    )


def traits(arrival: pb.Arrival) -> tuple[str, ...]:
    return tuple(trait[:_MAX_TRAIT_CHARACTERS] for trait in arrival.traits[:_MAX_TRAITS])


def prompt(size: pb.PromptSize) -> Prompt:
    if not size.shared <= size.cached <= size.tokens:
        raise InvalidReportError("a prompt's size needs shared <= cached <= tokens")
    return Prompt(size.tokens, size.cached, size.shared)


def steps(reported: pb.Steps) -> list[Step]:
    lists: list[Sequence[float]] = [reported.sequences, reported.prompt_tokens, reported.seconds]
    if reported.context or reported.prompt_context:
        lists += [reported.context, reported.prompt_context]
    if len(set(map(len, lists))) > 1 or len(reported.seconds) > _MAX_STEPS:
        raise InvalidReportError(f"steps needs lists of one length, {_MAX_STEPS:,} at most")
    if not all(0 <= tokens < 1e18 for column in lists[3:] for tokens in column):
        raise InvalidReportError("a step's context must be 0 or more")
    if not all(0 < seconds < math.inf for seconds in reported.seconds):
        raise InvalidReportError("a step's seconds must be above 0")
    return list(map(Step, *lists))


def steps_inferred(tokens: int, running: int, seconds: float) -> list[Step]:
    """For an engine that reports none: the even steps that would have made these tokens."""
    if not (tokens and running and seconds > 0):
        return []
    count = min(max(1, round(tokens / running)), _MAX_STEPS)
    return [Step(running, 0, seconds * running / tokens)] * count


def moment(seconds: float, field: str) -> float:
    if not abs(seconds) < 1e12:
        raise InvalidReportError(f"{field} must be a time in seconds, not {seconds}")
    return seconds
