"""A simulated engine fitted to a burst on stock vLLM, to hold the simulator against real gains."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tie.bench._experiment import Experiment, Order
from tie.bench._outcome import Outcome
from tie.scheduling._logt import Floats


class Delays(NamedTuple):
    """A burst's mean seconds from client to engine, and from there to a prediction."""

    intake: float
    prediction: float


def gains(
    experiment: Experiment, orders: Mapping[str, Order], stock: Outcome, delays: Delays
) -> dict[str, float]:
    """The step costs come from the stock run alone. No latency under TIE goes into them."""
    count = len(experiment.lengths)
    # In a burst, the mean delay is half of the time that all of it takes.
    intake, prediction = (2 * mean / count for mean in delays)
    arrivals = (intake * np.arange(count)).tolist()

    def simulated(costs: Floats, policy: str) -> Outcome:
        step, sequence, prefill = np.exp(costs)
        engine = replace(
            experiment.engine,
            step_seconds=step,
            seconds_per_sequence=sequence,
            seconds_per_prefill_token=prefill,
            prediction_seconds=prediction + intake,
        )
        run = replace(experiment, engine=engine).run({"": orders[policy]}, range(count), arrivals)
        return replace(run[""], arrived=np.zeros(count))

    def misfit(costs: Floats) -> Floats:
        ours = simulated(costs, "fcfs")
        return np.concatenate(
            [ours.first_token - stock.first_token, ours.finished - stock.finished]
        )

    costs = optimize.least_squares(misfit, np.log([3e-3, 1e-4, 1e-5]), diff_step=0.01).x
    per_token = {policy: simulated(costs, policy).per_token.mean() for policy in orders}
    return {policy: float(per_token["fcfs"] / seconds) for policy, seconds in per_token.items()}
