"""The paper's rule with one part changed at a time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.paper.setting import (
    HORIZON,
    SEEDS,
    experiment,
    policies,
    prediction,
    print_table,
    spread,
)
from tie.bench._experiment import Order, summarise
from tie.bench._table import number
from tie.scheduling._scores import predicted
from tie.scheduling._settings import DEFAULT_NU, Settings

LOADS = (1.25, 2, 4)


def rule(name: str, nu: float = DEFAULT_NU, sigma_factor: ArrayLike = 1.0) -> Order:
    mu, sigma, _ = prediction(name)
    scores, _ = predicted(Settings(), mu, sigma * np.asarray(sigma_factor), HORIZON, nu)
    return Order(Settings(), scores)


def free_nu() -> Order:
    """Each prompt has a ν of its own."""
    each = zip(*prediction("free-nu"), strict=True)
    return Order(Settings(), [predicted(Settings(), m, s, HORIZON, n)[0][0] for m, s, n in each])


def run() -> None:
    trial, paper = experiment(), rule("log-t")
    noise = np.random.default_rng(0).uniform(-1, 1, len(paper.scores))
    orders = {
        "FCFS": policies(Settings())["fcfs"],
        "log-t, adaptive β (the paper's rule)": paper,
        "log-t with a free ν": free_nu(),
        "log-normal": rule("log-normal", math.inf),
        **{
            f"β fixed at {beta}": Order(Settings(beta_min=beta, beta_max=beta), paper.scores)
            for beta in (0, 0.1, 0.3, 0.5, 0.7)
        },
        **{
            f"σ × (1 ± {n})": rule("log-t", sigma_factor=1 + n * noise)
            for n in (0.1, 0.3, 0.5, 0.7)
        },
    }
    sweep = [
        summarise([trial.shuffled(orders, load * trial.capacity, seed) for seed in SEEDS])
        for load in LOADS
    ]
    print_table(
        "Ablations",
        ["Variant", *(f"Gain at {load}×" for load in LOADS), "P99 wait at 2× (s)"],
        (
            [
                name,
                *(spread(mean[name]["gain"], sd[name]["gain"]) for mean, sd in sweep),
                number(sweep[1][0][name]["p99_ttft_s"]),
            ]
            for name in list(orders)[1:]
        ),
    )
