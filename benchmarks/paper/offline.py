"""A batch job: 10,000 requests at once, of which the first answers are wanted soon."""

import math

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.setting import (
    IMAGES,
    PAPER,
    SEEDS,
    contenders,
    experiment,
    print_table,
    spread,
)
from tie.bench._plots import save
from tie.simulator._outcome import Outcome

REQUESTS, WANTED, DEADLINE_SECONDS = 10_000, 3_000, 180


def figures(outcome: Outcome) -> tuple[float, float, float, float]:
    return (
        np.sort(outcome.finished)[WANTED - 1],
        (outcome.finished <= DEADLINE_SECONDS).sum(),
        outcome.figures()["long_mean_latency_s"],
        outcome.finished.max(),
    )


def run() -> None:
    trial, orders = experiment(), contenders(PAPER)
    runs = [trial.shuffled(orders, math.inf, seed, REQUESTS) for seed in SEEDS]
    results = {name: np.array([figures(run[name]) for run in runs]).T for name in orders}
    print_table(
        f"A burst of {REQUESTS:,}",
        ["Order", "Seconds to 3,000", "Answers in 3 minutes", "Long tenth (s)", "All done (s)"],
        ([name, *(spread(x.mean(), x.std(ddof=1)) for x in xs)] for name, xs in results.items()),
    )

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    shown = ("FCFS", "SSJF", "LTR", "tie")
    edges = (np.linspace(0, runs[0]["FCFS"].finished.max(), 41), np.linspace(0, 1000, 41))
    for axes, name in zip(figure.subplots(1, 4, sharey=True), shown, strict=True):
        outcome = runs[0][name]
        image = axes.hist2d(outcome.finished, outcome.lengths, edges, vmax=40, cmap="Blues")[-1]
        axes.set(title=name, xlabel="Completed at (s)")
    figure.axes[0].set_ylabel("Length of the answer (tokens)")
    figure.colorbar(image, label="Requests", extend="max")
    figure.suptitle("Simulated: a burst of 10,000 requests")
    save(figure, IMAGES / "completion-heatmap.png")
