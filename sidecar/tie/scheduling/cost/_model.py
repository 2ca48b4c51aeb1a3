"""The engine time that requests take."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from tie.scheduling.cost._kv_layout import KvLayout

_FULL_ATTENTION = KvLayout()


class StepCosts(NamedTuple):
    """The seconds of a step. The defaults are about an 8B model's on one data-centre GPU."""

    step: float = 20e-3
    #: Added for each request in the step.
    sequence: float = 1e-4
    #: Added for each prompt token read in it.
    prompt_token: float = 1e-4
    #: Attention: added for each token of context behind an output token, and behind a prompt token.
    context: float = 0.0
    prompt_context: float = 0.0

    def of(
        self,
        steps: float,
        sequences: float,
        prompt_tokens: float,
        context: float = 0.0,
        prompt_context: float = 0.0,
    ) -> float:
        linear = steps * self[0] + sequences * self[1] + prompt_tokens * self[2]
        return linear + context * self[3] + prompt_context * self[4]

    def reading(self, tokens: float, behind: float) -> float:
        """To read `tokens` of a prompt that come after `behind` others."""
        return tokens * (self.prompt_token + self.prompt_context * (behind + tokens / 2))

    def for_output(self, factor: float) -> "StepCosts":
        """With all but the reading of prompts multiplied by `factor`."""
        prompts = {"prompt_token": self.prompt_token, "prompt_context": self.prompt_context}
        return self.times(factor)._replace(**prompts)

    def times(self, factor: float) -> "StepCosts":
        return StepCosts(*(factor * seconds for seconds in self))


class Limits(NamedTuple):
    """What one step has room for."""

    slots: int
    kv_tokens: float = math.inf
    #: Prompt and output tokens together: vLLM's --max-num-batched-tokens.
    step_tokens: float = math.inf
    kv_layout: KvLayout = _FULL_ATTENTION


class Prompt(NamedTuple):
    tokens: int = 0
    #: Those in the prefix cache, which need not be read.
    cached: int = 0
    #: Those of the cached ones that a running request holds, which take no more room either.
    shared: int = 0

    @property
    def kv_tokens(self) -> int:
        return self.tokens - self.shared

    def work(self, length: float, square: float, layout: KvLayout = _FULL_ATTENTION) -> "Work":
        """With an answer of this mean length and mean squared length."""
        kv_token_steps = layout.token_steps(self.kv_tokens, length, square)
        unread, context = self.tokens - self.cached, self.tokens * length + square / 2
        return Work(unread, length, kv_token_steps, context, unread * (self.cached + unread / 2))


class Work(NamedTuple):
    """What requests ask of an engine. It adds up, and stays true when the prices change."""

    prompt_tokens: float = 0.0
    output_tokens: float = 0.0
    #: Tokens in the KV cache, times the steps for which they stay there.
    kv_token_steps: float = 0.0
    #: The tokens of context behind each output token, and behind each prompt token, added up.
    context: float = 0.0
    prompt_context: float = 0.0

    def plus(self, other: "Work", times: float = 1.0) -> "Work":
        return Work(*[own + times * more for own, more in zip(self, other, strict=True)])

    def times(self, factor: float) -> "Work":
        return Work(*[factor * part for part in self])


def total(works: Iterable[Work]) -> Work:
    return Work(*map(sum, zip(*works, strict=True)))


class Prices(NamedTuple):
    costs: StepCosts
    limits: Limits

    def steps(self, work: Work) -> float:
        """How many full steps the work amounts to, by whichever limit it reaches first."""
        prompt_tokens, output_tokens, kv_token_steps, _, _ = work
        slots, kv_tokens, step_tokens, _ = self.limits
        return max(
            output_tokens / slots,
            kv_token_steps / kv_tokens,
            (prompt_tokens + output_tokens) / step_tokens,
        )

    def seconds(self, work: Work) -> float:
        """Its own compute, and its share of the steps of a full engine."""
        return self.costs.of(self.steps(work), work[1], work[0], work[3], work[4])

    def output_share(self, work: Work) -> float:
        """The part of its seconds that is not reading prompts."""
        reading = self.costs.of(0, 0, work.prompt_tokens, 0, work.prompt_context)
        return 1 - reading / self.seconds(work) if reading else 1.0

    def concurrency(self, work: Work) -> float:
        """How many requests a full engine runs at once, if they are like this work."""
        if work.output_tokens <= 0:
            return self.limits.slots
        return max(1.0, work.output_tokens / self.steps(work))
