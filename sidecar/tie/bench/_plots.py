"""The benchmarks' pictures. They need no display."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from tie._errors import TieError
from tie.bench._sizing import Sizing
from tie.simulator._outcome import Outcome


def check_target(path: Path | None) -> None:
    """Called before a long run, so that its result is not lost to a mistyped name."""
    if path and not path.parent.is_dir():
        raise TieError(f"cannot write {path}: {path.parent} is not a folder")


def save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise TieError(f"cannot write {path}: {error.strerror}") from error


def plot_runs(title: str, outcomes: Mapping[str, Outcome], path: Path) -> None:
    """How soon answers were complete, and who gained and who paid."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    done, by_length = figure.subplots(1, 2)
    for index, (name, outcome) in enumerate(outcomes.items()):
        color = f"C{index - 1}" if index else "0.55"
        label = name.replace("$", r"\$")
        count = np.arange(1, len(outcome.finished) + 1)
        done.step(np.sort(outcome.finished), count, where="post", label=label, color=color, lw=2)
        by_length.scatter(outcome.lengths, outcome.latency, s=12, alpha=0.7, color=color, lw=0)
    done.set(xlabel="Seconds", ylabel="Answers complete", xlim=(0, None), ylim=(0, None))
    done.legend(frameon=False, loc="lower right")
    by_length.set(xlabel="Length of the answer (tokens)", ylabel="Latency (s)", xscale="log")
    by_length.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    by_length.xaxis.set_major_formatter("{x:g}")
    by_length.xaxis.set_minor_formatter(NullFormatter())
    figure.suptitle(title, parse_math=False)
    save(figure, path)


def plot_sizing(sizing: Sizing, path: Path) -> None:
    """The share that meets the objective as the rate grows, and the GPUs that the log needs."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    trial, colors = sizing.trial, ("0.55", "C1", "C0")
    curves, *bars = figure.subplots(1, 2 if sizing.rate else 1, squeeze=False)[0]
    for each, color in zip(sizing.servers, colors, strict=True):
        held = each.rate or trial.workload.capacity(trial.engine) / 2
        rates = [held * factor for factor in (0.5, 0.8, 1, 1.1, 1.3)]
        met = [100 * trial.run(each.server, r).goodput(trial.objective)["met"] for r in rates]
        marks = [2] if each.rate else []
        curves.plot(rates, met, "o-", markevery=marks, color=color, lw=2, label=each.name)
    curves.axhline(100 * trial.share, color="0.8", lw=1, zorder=0)
    curves.set(xlabel="Requests a second on one replica. A dot marks the most that it holds")
    curves.set(ylabel="Met the objective (%)", xlim=(0, None), ylim=(0, 102))
    curves.legend(frameon=False, loc="lower left")
    for axes in bars:
        gpus = [sizing.gpus(each) or 0 for each in sizing.servers]
        drawn = axes.bar([each.name for each in sizing.servers], gpus, color=colors)
        axes.bar_label(drawn, [f"{count or 'not met'}" for count in gpus])
        axes.set(ylabel=f"GPUs for {sizing.rate:.3g} requests a second", ylim=(0, None))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(f"Simulated: {sizing.goal}")
    save(figure, path)
