"""`make bench-traces`: the order alone, simulated at 1.5 times capacity.

The production traces have no text. So TIE runs on them with no predictor, and with a made-up one.
"""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.harness.traffic import KINDS, MAX_TOKENS, Traffic, traffic
from tie.bench._experiment import Experiment, summarise
from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.scheduling.cost._forecast import Forecast, exactly, from_log_t
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._predictor import Order

REQUESTS, LOAD, SEEDS, TAU = 4000, 1.5, 2, 0.45
MEASURES = ("mean_latency_s", "mean_per_token_s", "p99_ttft_s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="a folder with Azure's and Mooncake's traces")
    parser.add_argument("--8b", dest="small", action="store_true", help="use the default costs")
    args = parser.parse_args()
    print(f"Gains over shortest-uncached with the same ageing, in {', '.join(MEASURES)}")
    for kind in KINDS:
        work = traffic(kind, args.traces, REQUESTS)
        engine = work.engine
        if args.small:
            engine = replace(engine, limits=Limits(256, 400_000, 8192), costs=StepCosts())
        experiment, rows = Experiment(work.workload, engine), range(len(work.workload))
        for settings in (Settings(), Settings(ageing_factor=1)):
            print(f"{kind}, with an ageing factor of {settings.ageing_factor}")
            figures, _ = summarise(
                experiment.at_rate(orders(work, settings, n), rows, LOAD * experiment.capacity, n)
                for n in range(SEEDS)
            )
            rival = figures.pop("shortest-uncached")
            for name, row in figures.items():
                gains = (f"{rival[measure] / row[measure]:.3f}" for measure in MEASURES)
                print(f"  {name:<14}", *gains, flush=True)


def orders(work: Traffic, settings: Settings, seed: int) -> dict[str, Order | None]:
    lengths = work.workload.lengths
    forecasts = work.forecasts or made_up_predictions(lengths, seed)
    return {
        "shortest-uncached": Order(settings, by_uncached=True),
        "fcfs": None,
        "no predictor": Order(settings),
        "tie": Order(settings, forecasts),
        "output": Order(replace(settings, cost="output"), forecasts),
        "true lengths": Order(settings, list(map(exactly, lengths)), at_once=True),
    }


def made_up_predictions(lengths: Sequence[int], seed: int) -> list[Forecast]:
    """The lengths' normal scores with noise added, calibrated by a straight line."""
    logs, correlation = np.log(lengths), math.sin(math.pi * TAU / 2)
    scores = stats.norm.ppf(stats.rankdata(logs) / (len(logs) + 1))
    noise = np.random.default_rng(seed).standard_normal(len(logs))
    signal = correlation * scores + math.sqrt(1 - correlation**2) * noise
    mu = np.polyval(np.polyfit(signal, logs, 1), signal)
    sigma = stats.t.fit(logs - mu, f0=DEFAULT_NU, floc=0)[-1]
    return from_log_t(mu, sigma, MAX_TOKENS, DEFAULT_NU, Settings.alpha)


if __name__ == "__main__":
    main()
