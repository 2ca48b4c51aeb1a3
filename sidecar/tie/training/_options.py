"""What a training run can be told. Free of torch, so that `--help` can show the defaults."""

from dataclasses import dataclass

from tie.scheduling._settings import DEFAULT_NU

RECIPES = {
    "likelihood": "censored log-t likelihood; one answer per prompt is enough",
    "paper": "squared error on the logt_mu and logt_sigma that `tie fit` writes",
    "log-normal": "as likelihood, with a log-normal distribution",
    "free-nu": "as likelihood, with a third head for ν",
    "ssjf": "baseline: regression on the length's logarithm",
    "ltr": "baseline: a ranking score, by ListMLE",
}


@dataclass(frozen=True)
class Options:
    recipe: str = "likelihood"
    epochs: int = 3
    head_epochs: int = 10
    """The paper recipe's second stage, with the encoder frozen."""
    batch_size: int = 32
    encoder_rate: float = 1e-4
    head_rate: float = 5e-4
    window: int = 128
    layers: int | None = None
    """How many of the encoder's layers to keep, from the first. None keeps all."""
    nu: float = DEFAULT_NU
    horizon: int | None = None
    seed: int = 0
