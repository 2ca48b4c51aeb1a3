"""What happened to each request of a run, real or simulated, and the figures drawn from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tie.scheduling._objective import Objective
from tie.scheduling.cost._logt import Floats
from tie.simulator._job import Job

#: Each gain, and the figure that it compares.
_GAINS = {"gain": "mean_per_token_s", "latency_gain": "mean_latency_s", "ttft_gain": "mean_ttft_s"}


@dataclass(frozen=True)
class Outcome:
    """Times are seconds from the start of the run."""

    arrived: Floats
    first_token: Floats
    finished: Floats
    lengths: NDArray[np.int64]
    prompt_tokens: NDArray[np.int64]
    #: How long each waited to be admitted. Only a simulation can tell.
    queued: Floats | float = math.nan

    @classmethod
    def of(cls, jobs: Sequence[Job]) -> "Outcome":
        rows = [(j.arrived, j.first_token, j.finished, j.length, j.prompt_tokens) for j in jobs]
        outcome = cls(*map(np.array, zip(*rows, strict=True)))
        return replace(outcome, queued=np.array([job.admitted - job.arrived for job in jobs]))

    @property
    def latency(self) -> Floats:
        return self.finished - self.arrived

    @property
    def per_token(self) -> Floats:
        """The paper's measure: a request's whole latency over the length of its answer."""
        return self.latency / self.lengths

    def missed(self, objective: Objective) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """For each request, whether it missed the first half, and the second."""
        per_token = (self.finished - self.first_token) / np.maximum(self.lengths - 1, 1)
        return self.first_token - self.arrived > objective.ttft, per_token > objective.tpot

    def goodput(self, objective: Objective) -> dict[str, float]:
        """As `vllm bench serve --goodput` counts it."""
        ttft, tpot = self.missed(objective)
        met, seconds = ~(ttft | tpot), self.finished.max() - self.arrived.min()
        return {
            "met": float(met.mean()),
            "missed_ttft": float(ttft.mean()),
            "missed_tpot": float(tpot.mean()),
            "goodput_per_s": float(met.sum() / seconds),
        }

    def figures(self) -> dict[str, float]:
        """What the order gains, and after that what it costs."""
        wait = self.first_token - self.arrived
        long = self.lengths >= np.quantile(self.lengths, 0.9)
        long_prompt = self.prompt_tokens >= np.quantile(self.prompt_tokens, 0.9)
        figures = {
            "mean_per_token_s": self.per_token.mean(),
            "p90_per_token_s": np.quantile(self.per_token, 0.9),
            "mean_ttft_s": wait.mean(),
            "p90_ttft_s": np.quantile(wait, 0.9),
            "mean_latency_s": self.latency.mean(),
            "p99_ttft_s": np.quantile(wait, 0.99),
            "max_ttft_s": wait.max(),
            "long_mean_latency_s": self.latency[long].mean(),
            "long_prompt_mean_latency_s": self.latency[long_prompt].mean(),
            "tokens_per_s": self.lengths.sum() / (self.finished.max() - self.arrived.min()),
        }
        return {name: float(value) for name, value in figures.items()}


def with_gains(runs: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    """Adds the gains: the first run's figures over each run's."""
    first = next(iter(runs.values()))
    return {
        name: {**{gain: first[key] / run[key] for gain, key in _GAINS.items()}, **run}
        for name, run in runs.items()
    }
