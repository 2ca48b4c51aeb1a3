"""Chat traffic: latency over a sweep of load, and what the order costs long requests."""

from dataclasses import replace

from matplotlib.figure import Figure

from benchmarks.paper.setting import (
    IMAGES,
    PAPER,
    SEEDS,
    contenders,
    experiment,
    policies,
    print_table,
    spread,
)
from tie.bench._experiment import summarise
from tie.bench._plots import save
from tie.bench._table import number

LOADS = (0.5, 0.9, 1.25, 1.5, 2, 3, 4)
CURVES = {
    "mean_per_token_s": "Mean per-token latency (s)",
    "p90_per_token_s": "P90 per-token latency (s)",
    "mean_ttft_s": "Mean time to first token (s)",
    "p90_ttft_s": "P90 time to first token (s)",
}
COSTS = {
    "p99_ttft_s": "P99 wait",
    "max_ttft_s": "Longest wait",
    "long_mean_latency_s": "Long tenth",
}
SHORT_NAMES = ("Mean per token", "P90 per token", "Mean TTFT", "P90 TTFT")


def run() -> None:
    trial, orders = experiment(), contenders(PAPER)
    capped = {"tie, maximum wait 120 s": policies(replace(PAPER, max_wait_seconds=120))["tie"]}
    sweep = {
        load: summarise([trial.shuffled(orders | capped, load * trial.capacity, s) for s in SEEDS])
        for load in LOADS
    }
    print_table(
        f"Gain by load (capacity is {trial.capacity:.2f} requests a second)",
        ["Order", *(f"{load}×" for load in LOADS)],
        (
            [name, *(spread(mean[name]["gain"], sd[name]["gain"]) for mean, sd in sweep.values())]
            for name in list(orders)[1:]
        ),
    )
    print_table(
        "At twice capacity, in seconds",
        ["Order", *SHORT_NAMES, *COSTS.values()],
        ([name, *(number(f[key]) for key in CURVES | COSTS)] for name, f in sweep[2][0].items()),
    )

    figure = Figure(figsize=(10, 6.4), layout="constrained")
    for axes, (key, label) in zip(figure.subplots(2, 2).flat, CURVES.items(), strict=True):
        for name in orders:
            means, spreads = ([run[part][name][key] for run in sweep.values()] for part in (0, 1))
            color = {"FCFS": "0.55", "true length": "black"}.get(name)
            axes.errorbar(LOADS, means, spreads, label=name, color=color, lw=1.4, capsize=2)
        axes.set(xlabel="Arrival rate over capacity", ylabel=label, ylim=(0, None))
    figure.axes[0].legend(frameon=False)
    figure.suptitle("Simulated: 1,745 ShareGPT requests; bars are the deviation over five seeds")
    save(figure, IMAGES / "latency-by-load.png")
