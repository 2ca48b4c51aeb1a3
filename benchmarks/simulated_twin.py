"""A simulated engine fitted to a burst on stock vLLM, to hold the simulator against real gains."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tie.bench._experiment import Experiment, Order
from tie.bench._live import STOCK
from tie.scheduling._logt import Floats
from tie.simulator._outcome import Outcome


class Delays(NamedTuple):
    """A burst's mean seconds from client to engine, and from there to a prediction."""

    intake: float
    prediction: float


class Gains(NamedTuple):
    as_run: float
    #: On an engine as fast as the stock one, with predictions that take no time.
    at_best: float


def gains(
    experiment: Experiment, orders: Mapping[str, Order], real: Mapping[str, Outcome], delays: Delays
) -> dict[str, Gains]:
    """The step costs are fitted to the stock run alone.

    Each other run then scales them by its own time per output token, which takes out the drift in
    the machine's speed. No wait under TIE goes into the simulation.
    """
    count, stock = len(experiment.lengths), real[STOCK]
    # In a burst, the mean delay is half of the time that all of it takes.
    intake, prediction = (2 * mean / count for mean in delays)
    arrivals = (intake * np.arange(count)).tolist()

    def simulated(costs: Floats, policy: str, prediction_seconds: float = 0) -> Outcome:
        step, sequence, prefill = np.exp(costs)
        engine = replace(
            experiment.engine,
            step_seconds=step,
            seconds_per_sequence=sequence,
            seconds_per_prefill_token=prefill,
            prediction_seconds=prediction_seconds,
        )
        run = replace(experiment, engine=engine).run({"": orders[policy]}, range(count), arrivals)
        return replace(run[""], arrived=np.zeros(count))

    def misfit(costs: Floats) -> Floats:
        ours = simulated(costs, "fcfs")
        return np.concatenate(
            [ours.first_token - stock.first_token, ours.finished - stock.finished]
        )

    costs = optimize.least_squares(misfit, np.log([3e-3, 1e-4, 1e-5]), diff_step=0.01).x
    fcfs = simulated(costs, "fcfs").per_token.mean()

    def gains_of(policy: str) -> Gains:
        slowness = _per_output_token(real[policy]) / _per_output_token(stock)
        as_run = simulated(costs + np.log(slowness), policy, prediction + intake)
        at_best = simulated(costs, policy)
        return Gains(*(float(fcfs / run.per_token.mean()) for run in (as_run, at_best)))

    return {policy: gains_of(policy) for policy in real if policy != STOCK}


def _per_output_token(run: Outcome) -> float:
    return float((run.finished - run.first_token).sum() / run.lengths.sum())
