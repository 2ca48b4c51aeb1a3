"""What the paper's experiments share here: the data, the predictors, the engine, the printing."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tie.bench._experiment import Experiment, by_number, by_policy
from tie.bench._table import number
from tie.files import _trace
from tie.files._rows import Row
from tie.predictor._predictor import Predictor
from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.scheduling.cost._forecast import from_log_t
from tie.scheduling.cost._logt import Floats
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._job import EngineModel
from tie.simulator._predictor import Order
from tie.simulator._workload import Workload

ROOT = Path(__file__).resolve().parents[2]
IMAGES = ROOT / "docs/images"
HORIZON = 2048
SEEDS = range(5)
#: Assumed, not measured: about an 8B model on one data-centre GPU.
ENGINE = EngineModel(Limits(slots=64, kv_tokens=100_000), StepCosts(), prediction_seconds=5e-3)
#: The paper's rule, which counts output tokens alone.
PAPER = Settings(cost="output")


class Prediction(NamedTuple):
    mu: Floats
    sigma: Floats
    nu: Floats


@cache
def rows() -> list[Row]:
    return _trace.read_trace(ROOT / ".cache/data/test.jsonl", None)


def lengths() -> list[int]:
    return _trace.lengths(rows(), HORIZON)


@cache
def prediction(name: str) -> Prediction:
    """`name` is one of the predictors that `make baselines` trains on equal terms."""
    predictor = Predictor.load(f"{ROOT}/.cache/predictors/{name}")
    return Prediction(*predictor.predict_many([row.prompt for row in rows()]))


def experiment() -> Experiment:
    prompts = _trace.prompt_tokens(rows())
    return Experiment(Workload(lengths(), prompts, [HORIZON] * len(prompts)), ENGINE)


def policies(settings: Settings) -> dict[str, Order | None]:
    mu, sigma, _ = prediction("log-t")
    return by_policy(settings, from_log_t(mu, sigma, HORIZON, DEFAULT_NU, PAPER.alpha))


def contenders(settings: Settings) -> dict[str, Order | None]:
    ours = policies(settings)
    return {
        "FCFS": ours.pop("fcfs"),
        "SSJF": by_number(settings, np.exp(prediction("ssjf").mu)),
        "LTR": by_number(settings, np.exp(prediction("ltr").mu)),
        **ours,
        "true length": by_number(settings, lengths()),
    }


def spread(mean: float, deviation: float) -> str:
    return f"{number(mean)} ± {deviation:.{0 if mean >= 100 else 1 if mean >= 10 else 2}f}"


def print_table(title: str, header: Sequence[str], lines: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in (header, ["---"] + ["--:"] * (len(header) - 1), *lines):
        print(f"| {' | '.join(cells)} |", flush=True)
