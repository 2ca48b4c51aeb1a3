"""The predictor as the sidecar and the commands use it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tie.predictor import _features
from tie.predictor._correction import Learned
from tie.predictor._expert import Expert
from tie.predictor._features import (
    FIRST_MU,
    FIRST_SIGMA,
    FIRST_WIDTH,
    HEADS_MU,
    HEADS_SIGMA,
    MIDDLE,
)
from tie.predictor._loading import open_experts
from tie.predictor._served_heads import MIN_SIGMA
from tie.prompts._conversation import Conversation, parse
from tie.prompts._language import is_english
from tie.prompts._preambles import Preambles
from tie.prompts._sketch import Traits, Vectors
from tie.scheduling.cost._logt import Floats

_MANY = 128
#: Of a predictor that has no first estimate of its own.
_FLAT_SIGMA = 0.8
_MAX_MU = 20.0


class Prediction(NamedTuple):
    """A row for each text: ln(length) = mu + sigma · t(nu)."""

    mu: Floats
    sigma: Floats
    nu: Floats
    features: Vectors


class Predictor:
    """`predict` is for one thread. `estimate` and `revise` may run on another meanwhile."""

    def __init__(self, experts: Sequence[Expert]) -> None:
        """If there is a second expert, it takes the English prompts."""
        self.experts = experts
        self.horizon = experts[0].manifest.horizon
        self.nu = experts[0].manifest.nu or math.inf
        self.width = FIRST_WIDTH + sum(expert.width for expert in experts)
        #: What online learning adds. It is replaced whole, and never changed.
        self.learned = Learned()
        self._preambles, self._first_preambles = Preambles(), Preambles()

    @classmethod
    def load(
        cls, source: str | None = None, *, encoder: str | None = None, exact: bool = False
    ) -> "Predictor":
        """`source` is a folder or a hub name. `exact` keeps the encoder in float32."""
        return cls(open_experts(source, encoder, exact))

    def predict(self, texts: Sequence[str], traits: Sequence[Traits] | None = None) -> Prediction:
        """`texts` are plain prompts, or what a chat template made of the messages."""
        conversations = self._preambles.separate([parse(text) for text in texts])
        rows, nu = np.zeros((len(texts), self.width), np.float32), np.empty(len(texts))
        rows[:, :FIRST_WIDTH] = self._first_rows(conversations, traits)
        readers, start = self.readers(conversations), FIRST_WIDTH
        for number, expert in enumerate(self.experts):
            if own := [row for row, reader in enumerate(readers) if reader == number]:
                (mu, sigma, nu[own]), pools = expert.read([conversations[row] for row in own])
                rows[own, HEADS_MU], rows[own, HEADS_SIGMA] = _as_features(mu, sigma)
                rows[own, start : start + expert.width] = pools
            start += expert.width
        return self.revise(rows)._replace(nu=nu)

    def readers(self, conversations: Sequence[Conversation]) -> list[int]:
        """Which expert reads each."""
        return [int(len(self.experts) > 1 and is_english(each)) for each in conversations]

    def estimate(self, texts: Sequence[str], traits: Sequence[Traits] | None = None) -> Prediction:
        """Without the encoder: rougher, and far quicker."""
        conversations = self._first_preambles.separate([parse(text) for text in texts])
        return self.revise(self._first_rows(conversations, traits))

    def revise(self, features: Vectors) -> Prediction:
        """Predicts again from the features of either kind, with what has been learned since."""
        mu, sigma = self.learned.apply(features)
        return Prediction(mu, sigma, np.full(len(features), self.nu), features)

    def predict_many(
        self, texts: Sequence[str], report: Callable[[int, int], object] = lambda *_: None
    ) -> Floats:
        """Rows μ, σ and ν, with no features to fill the memory. Reports (done, total)."""
        parameters = np.empty((3, len(texts)))
        for start in range(0, len(texts), _MANY):
            end = min(start + _MANY, len(texts))
            parameters[:, start:end] = self.predict(texts[start:end])[:3]
            report(end, len(texts))
        return parameters

    def _first_rows(
        self, conversations: Sequence[Conversation], traits: Sequence[Traits] | None
    ) -> Vectors:
        rows = _features.without_encoder(conversations, traits)
        if first := self.experts[0].first_estimate:
            mu, sigma = rows[:, _features.TEXT] @ first["weights"] + first["bias"], first["sigma"]
        else:
            mu, sigma = self.experts[0].heads.weights["centre"][0], np.array(_FLAT_SIGMA)
        rows[:, FIRST_MU], rows[:, FIRST_SIGMA] = _as_features(mu, sigma)
        return rows


def _as_features(mu: Floats | Vectors, sigma: Floats) -> tuple[Floats, Floats]:
    """No weights, however wrong, may give values that overflow in learning or in a score."""
    bounded: Floats = np.asarray(mu).clip(-_MAX_MU, _MAX_MU)
    return bounded - MIDDLE, np.log(np.maximum(sigma, MIN_SIGMA))
