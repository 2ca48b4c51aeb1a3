"""Which pod a request goes to."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from tie.scheduling._request import Request
from tie.scheduling.cost._model import StepCosts
from tie.scheduling.fleet._pod import STRETCH, Pod

#: Reading a prompt again takes engine time from everyone. So its sender waits up to this many times
#: as long as the reading would take, for the pod that has it.
_PATIENCE = 4.0
#: A conversation moves only to a pod whose cache it leaves less full than this.
_ROOMY = 0.8
#: A prompt with less of a cache than this is placed by load alone.
_SMALL = 0.005


class Binding(NamedTuple):
    """What restricts a request's choice of pods."""

    #: The only pods that it may go to: a gateway's choice, or the one with its stored state.
    subset: frozenset[str] | None = None
    model: str = ""
    #: Where its earlier attempts went.
    tried: frozenset[str] = frozenset()


def candidates(pods: Collection[Pod], binding: Binding, now: float) -> list[Pod]:
    """Only the subset can leave none. Each other condition is dropped if no pod meets it.

    So an unknown model gets vLLM's own refusal, and an ejected pod is better than no pod.
    """
    conditions: list[Callable[[Pod], bool]] = [
        lambda pod: pod.serving.may_serve(binding.model),
        lambda pod: not pod.serving.is_asleep,
        lambda pod: not pod.outlier.is_hung,
        lambda pod: pod.name not in binding.tried,
        lambda pod: not pod.outlier.is_ejected(now),
        lambda pod: not (binding.tried and pod.outlier.is_suspect),
    ]
    found = [pod for pod in pods if binding.subset is None or pod.name in binding.subset]
    for condition in conditions:
        found = list(filter(condition, found)) or found
    return found


class Options(NamedTuple):
    pods: list[Pod]
    #: Those of them that have room for the request. Another may take it for its prefix.
    with_room: list[Pod]


def place(
    options: Options, request: Request, blocks: Sequence[int], costs: StepCosts, now: float
) -> Pod:
    """Where it is on time, and adds least to everyone's delays."""
    pods, choices = options.pods, list(options.with_room)
    tokens = request.prompt.tokens
    cached = {pod: min(tokens, pod.prefixes.cached_tokens(blocks)) for pod in pods}
    if any(pod.report.cache_demand for pod in pods) and (kept := _keeping(tokens, cached)):
        return kept
    at_hand = max(cached[pod] for pod in choices)
    for pod in pods:
        saved = (cached[pod] - at_hand) * costs.prompt_token
        if saved > costs.step and pod.has_room(STRETCH, _PATIENCE * saved):
            choices.append(pod)

    def delay(pod: Pod) -> tuple[bool, float, int]:
        reading = costs.reading(tokens - cached[pod], cached[pod])
        first_token = (pod.unread_seconds + reading) / pod.reading_rate(request.objective.tpot)
        is_late = now + first_token > request.deadline
        # In a full pod it waits for one of the others to end.
        queueing = 0.0 if pod.starts_at_once(tokens) else pod.seconds
        own = pod.unread_seconds + pod.seconds + queueing
        return is_late, own + reading * (_PATIENCE + pod.requests), pod.requests

    return min(choices, key=delay)


def _keeping(tokens: int, cached: Mapping[Pod, int]) -> Pod | None:
    """Where its conversation is. It starts or moves where there is most room to keep it."""
    if not (pods := [pod for pod in cached if pod.has_slots()]):
        return None

    def demand_with_it(pod: Pod) -> float:
        return pod.cache_demand + (tokens - cached[pod]) / pod.report.limits.kv_tokens

    home, roomiest = max(pods, key=cached.__getitem__), min(pods, key=demand_with_it)
    if tokens < _SMALL * roomiest.report.limits.kv_tokens:
        return None
    would_be_held = home.cache_demand > 1 and demand_with_it(roomiest) < _ROOMY
    return home if cached[home] - cached[roomiest] > tokens / 4 and not would_be_held else roomiest
