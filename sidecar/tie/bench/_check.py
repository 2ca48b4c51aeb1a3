"""The traffic of `tie bench check`: made-up requests, as many as the measured engine calls for."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tie._errors import TieError
from tie.bench import _client, _live
from tie.bench._client import Body, forced_length
from tie.bench._experiment import poisson_arrivals
from tie.simulator._job import EngineModel
from tie.simulator._outcome import Outcome
from tie.simulator._workload import Workload

#: Arrival rates, over the engine's capacity.
LOADS = (0.8, 1.5)
FEWEST, MOST = 16, 5000

#: A request, the median words of the notes before it, and the median tokens of its answer.
_TASKS = (
    ("Answer in one sentence: what is the main subject of these notes?", 100, 30),
    ("Write a long and detailed essay on the subjects in these notes.", 60, 600),
    ("Explain step by step how the things in these notes are related.", 400, 300),
    ("Summarise these notes in a short paragraph.", 2500, 100),
)
#: Each is one token in common tokenizers.
_WORDS = "time year people way day world life hand part place work case point water room market"
#: The context that these sizes need. A smaller one shrinks them all.
_CONTEXT, _LONGEST_NOTES, _LONGEST_ANSWER = 8192, 5000, 1500
_LEAST_CONTEXT = 512
#: Any token will do to end an answer, once it is named as a stop token.
_STOP = 2


class Traffic(NamedTuple):
    bodies: list[Body]
    arrivals: list[float]
    workload: Workload


def context_of(url: str) -> int:
    context = int(_client.context_of(url))
    if context < _LEAST_CONTEXT:
        raise TieError(f"the check needs a --max-model-len of {_LEAST_CONTEXT}, not {context}")
    return context


def generate(requests: int, context: int, seed: int, rate: float = np.inf) -> Traffic:
    """Every answer is forced to its length, so that both servers do the same work."""
    random, scale = np.random.default_rng(seed), min(1, context / _CONTEXT)
    limit = round(scale * _LONGEST_ANSWER)
    bodies, lengths, prompt_tokens = [], [], []
    for task in random.integers(len(_TASKS), size=requests):
        request, *medians = _TASKS[task]
        sizes = np.minimum(
            random.lognormal(np.log(medians), 0.5), (_LONGEST_NOTES, _LONGEST_ANSWER)
        )
        words, length = (max(1, round(scale * size)) for size in sizes.tolist())
        prompt = f"{' '.join(random.choice(_WORDS.split(), words))}\n\n{request}\n"
        forced = {"stop_token_ids": [_STOP], "temperature": 0, **forced_length(length, _STOP)}
        bodies.append({"prompt": prompt, "max_tokens": limit, **forced})
        lengths.append(length)
        prompt_tokens.append(len(prompt.split()))
    workload = Workload(lengths, prompt_tokens, [limit] * requests)
    return Traffic(bodies, poisson_arrivals(requests, rate, random), workload)


def warm_up(name: str, url: str, context: int) -> None:
    """A burst that drains, so that a sidecar sees steps of many sizes."""
    bodies, arrivals, _ = generate(64, context, seed=0)
    _live.send_with_progress(f"{name}, warming up", url, bodies, arrivals)


def sized(engine: EngineModel, context: int, seconds: float) -> dict[float, Traffic]:
    """For each load, requests that arrive over about this time."""
    capacity = generate(200, context, seed=0).workload.capacity(engine)
    return {
        load: generate(
            int(np.clip(load * capacity * seconds, FEWEST, MOST)), context, seed, load * capacity
        )
        for seed, load in enumerate(LOADS, start=1)
    }


def run(name: str, url: str, traffic: Mapping[float, Traffic]) -> dict[float, Outcome]:
    return {
        load: _live.send_with_progress(f"{name}, load {load}", url, bodies, arrivals)
        for load, (bodies, arrivals, _) in traffic.items()
    }
