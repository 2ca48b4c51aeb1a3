"""Which pod a request goes to."""

from collections.abc import Collection, Sequence

from tie.scheduling._cost import StepCosts
from tie.scheduling._pod import Pod

#: A pod that has a request's prefix may be filled this far past full for it. Then it is overloaded.
_STRETCH = 1.25
#: Reading a prompt again takes engine time from everyone. So its sender waits up to this many times
#: as long as the reading would take, for the pod that has it.
_PATIENCE = 4.0


def place(pods: Collection[Pod], tokens: int, blocks: Sequence[int], costs: StepCosts) -> Pod:
    """Where it adds least to the delays, its own and others'. `pods` must not be empty."""
    cached = {pod: min(tokens, pod.prefixes.cached_tokens(blocks)) for pod in pods}
    choices = [pod for pod in pods if pod.has_room()] or list(pods)
    at_hand = max(cached[pod] for pod in choices)
    for pod in pods:
        saved = (cached[pod] - at_hand) * costs.prompt_token
        if saved > costs.step and pod.has_room(_STRETCH, _PATIENCE * saved):
            choices.append(pod)

    def delay(pod: Pod) -> tuple[float, int]:
        reading = (tokens - cached[pod]) * costs.prompt_token
        # In a full pod it waits for one of the others to end.
        queueing = 0.0 if pod.starts_at_once(tokens) else pod.seconds
        own = pod.unread_seconds + pod.seconds + queueing
        return own + reading * (_PATIENCE + pod.requests), pod.requests

    return min(choices, key=delay)
