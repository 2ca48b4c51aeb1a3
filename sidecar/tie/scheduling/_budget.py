"""How much of the waiting prompts one step may read, so that running answers keep their pace.

Standard library only: the plug-in runs this before each step, on terms that the sidecar has set.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

#: Clients time tokens with some jitter. So an answer stays this many tokens ahead of its objective,
#: a lead that it builds up over its first tokens.
_LEAD_TOKENS, _LEAD_PER_TOKEN = 0.5, 0.04
#: An answer is given up on once it would need more tokens than this to catch up.
_CATCH_UP_TOKENS = 64
#: Of the time that an answer could win back, this much is lent. Prompts go on arriving meanwhile.
_LENT = 0.7


class Pace(NamedTuple):
    """The terms for one answer."""

    tpot_seconds: float
    #: It is counted on to be this long, so it may fall behind if it can catch up by then.
    assured_tokens: float = 0.0


class Pacing(NamedTuple):
    #: Of a whole step, in the order of `StepCosts`.
    costs: tuple[float, ...]
    #: By ticket. Every other answer has the default.
    paces: Mapping[int, Pace]
    default: Pace


#: Its ticket, the time of its first token, and the tokens that it has before this step.
Answer = tuple[int, float, int]
#: The tokens that are left to read, and those before them.
Unread = tuple[int, int]


def prompt_budget(
    pacing: Pacing, start: float, context: float, answers: list[Answer], prompts: Iterable[Unread]
) -> float:
    """Tokens of `prompts`, in a step that begins at `start`. `context` is all the answers'."""
    step, sequence, prompt_token, per_context, prompt_context = pacing.costs
    decoding = step + sequence * len(answers) + per_context * context
    seconds, tokens = _least_slack(pacing, start + decoding, decoding, answers), 0.0
    if seconds == math.inf:
        return seconds
    for unread, behind in prompts:
        seconds -= sequence + per_context * behind
        each = prompt_token + prompt_context * behind
        whole = unread * (each + prompt_context * unread / 2)
        if seconds <= 0:
            break
        if whole > seconds:
            root = math.sqrt(each * each + 2 * prompt_context * seconds)
            return tokens + math.floor(2 * seconds / (each + root))
        seconds, tokens = seconds - whole, tokens + unread
    return tokens


def _least_slack(pacing: Pacing, end: float, decoding: float, answers: list[Answer]) -> float:
    """How long after `end` the step may end. This loop is most of what pacing costs a step."""
    least, find, default, step = math.inf, pacing.paces.get, pacing.default, pacing.costs[0]
    for ticket, first_token_at, made in answers:
        tpot, assured = find(ticket, default)
        slack = first_token_at + tpot * made - end
        if slack - tpot < least and tpot > step:
            slack -= tpot * min(_LEAD_TOKENS, _LEAD_PER_TOKEN * made)
            gain = max(0.0, tpot - decoding)
            if assured > made + 1:
                slack += _LENT * gain * (assured - made - 1)
            if -tpot - gain * _CATCH_UP_TOKENS < slack < least:
                least = slack
    return least
