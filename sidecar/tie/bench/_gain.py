"""One simulated figure for a predictor: how much sooner than FCFS it makes an engine answer."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tie.bench._simulator import EngineModel, Workload, simulate
from tie.scheduling._scores import predicted
from tie.scheduling._settings import POLICIES, Settings

LOAD = 4.0
SEEDS = 5


def simulated_gains(
    mu: ArrayLike, sigma: ArrayLike, lengths: Sequence[int], *, horizon: int, nu: float
) -> dict[str, float]:
    """FCFS's mean per-token latency over each policy's, as the mean of five seeds.

    The engine has 64 slots and a constant step time. Arrivals are Poisson at four times its
    capacity, β is 0.5 and nothing ages.
    """
    engine, no_prompts = EngineModel(), [0] * len(lengths)
    rate = LOAD * engine.capacity(lengths, no_prompts)
    latency: dict[str, list[float]] = {policy: [] for policy in POLICIES}
    for policy in POLICIES:
        settings = Settings(policy, beta_min=0.5, ageing_factor=1)
        scores, _ = predicted(settings, mu, sigma, horizon, nu)
        for seed in range(SEEDS):
            random = np.random.default_rng(seed)
            order = random.permutation(len(lengths)).tolist()
            arrivals = random.exponential(1 / rate, len(order)).cumsum().tolist()
            workload = Workload(arrivals, [int(lengths[i]) for i in order], no_prompts, horizon)
            outcome = simulate(workload, [scores[i] for i in order], settings, engine)
            latency[policy].append(outcome.per_token.mean())
    fcfs = latency.pop("fcfs")
    return {policy: float(np.divide(fcfs, runs).mean()) for policy, runs in latency.items()}
