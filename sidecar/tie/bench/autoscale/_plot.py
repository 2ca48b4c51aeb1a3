"""Replicas and waits over time, for each scenario."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tie.bench._plots import save
from tie.bench.autoscale._comparison import Comparison
from tie.bench.autoscale._objective import ObjectiveComparison

_COLOURS = {"fixed": "0.55", "hpa": "C2", "in-flight": "C1", "in-flight on TIE": "C4", "tie": "C0"}


def plot(comparisons: Sequence[Comparison | ObjectiveComparison], path: Path) -> None:
    figure = Figure(figsize=(max(8, 1 + 2.6 * len(comparisons)), 5), layout="constrained")
    grid = figure.subplots(2, len(comparisons), sharex="col", sharey="row", squeeze=False)
    for comparison, fleet, wait in zip(comparisons, *grid, strict=True):
        scenario = comparison.scenario
        minutes = np.arange(len(scenario.load)) / 60
        fleet.fill_between(minutes, scenario.load, color="0.9", label="load")
        starts = np.searchsorted(scenario.arrivals, np.arange(60, len(minutes), 60))
        runs = comparison.runs()
        for policy in filter(runs.__contains__, _COLOURS):
            colour = _COLOURS[policy]
            fleet.plot(minutes, runs[policy].replicas, color=colour, label=policy, lw=1.2)
            each = np.split(runs[policy].waits, starts)
            p90s = [np.quantile(waits, 0.9) if len(waits) else math.nan for waits in each]
            wait.plot(np.arange(len(p90s)) + 0.5, p90s, color=colour, lw=1.2)
        fleet.set_title(scenario.name, parse_math=False, fontsize=9)
        wait.set_yscale("symlog", linthresh=1)
        wait.set(xlabel="Minutes")
    grid[0, 0].set(ylabel="Replicas", ylim=(0, None))
    grid[1, 0].set(ylabel="P90 wait in each minute (s)", ylim=(0, None))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), frameon=False, loc="outside right upper")
    figure.suptitle("Simulated autoscaling")
    save(figure, path)
