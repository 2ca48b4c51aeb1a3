"""The predictor as the sidecar and the commands use it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tie._errors import TieError
from tie.predictor import _familiarity, _features
from tie.predictor._correction import Learned
from tie.predictor._features import FIRST_MU, FIRST_SIGMA, HEADS_MU, HEADS_SIGMA, MIDDLE
from tie.predictor._format import Saved
from tie.predictor._loading import Pooler, open_predictor
from tie.predictor._served_heads import Floats, ServedHeads
from tie.prompts import _stated, _stated_format1
from tie.prompts._conversation import Conversation, parse
from tie.prompts._cues import with_system_rule
from tie.prompts._preambles import Preambles
from tie.prompts._sketch import Traits, Vectors

_MANY = 128
#: Of a predictor that has no first estimate of its own.
_FLAT_SIGMA = 0.8


class Prediction(NamedTuple):
    """A row for each text: ln(length) = mu + sigma · t(nu)."""

    mu: Floats
    sigma: Floats
    nu: Floats
    features: Vectors


class Predictor:
    """`predict` is for one thread. `estimate` and `revise` may run on another meanwhile."""

    def __init__(self, saved: Saved, encoder: Pooler) -> None:
        manifest = saved.manifest
        self.encoder = encoder
        self.horizon = manifest.horizon
        self.nu = manifest.nu or math.inf
        self.heads = ServedHeads(saved.heads, None if manifest.nu_head else self.nu)
        #: What online learning adds. It is replaced whole, and never changed.
        self.learned = Learned()
        self._first, self._familiar = saved.first_estimate, saved.familiar
        self._stated = (_stated_format1 if manifest.format == 1 else _stated).stated_tokens
        self._preambles, self._first_preambles = Preambles(), Preambles()

    @classmethod
    def load(
        cls, source: str | None = None, *, encoder: str | None = None, exact: bool = False
    ) -> "Predictor":
        """`source` is a folder or a hub name. `exact` keeps the encoder in float32."""
        predictor = cls(*open_predictor(source, encoder, exact))
        try:
            predictor.predict(["The first batch is slow, so it should not be a real one."])
        except (KeyError, ValueError) as error:
            raise TieError(
                f"the predictor in {source} is damaged (its weights do not fit its manifest); "
                "copy or train it again"
            ) from error
        return predictor

    def predict(self, texts: Sequence[str], traits: Sequence[Traits] | None = None) -> Prediction:
        """`texts` are plain prompts, or what a chat template made of the messages."""
        conversations = self._read(texts, self._preambles)
        rows = self._first_rows(conversations, traits)
        pools = self.encoder.pooled([conversation.message for conversation in conversations])
        mu, sigma, nu = self.heads(np.hstack([pools, rows[:, _features.CUES]]))
        mu, sigma = _familiarity.temper(self._familiar, pools, mu, sigma)
        rows[:, HEADS_MU], rows[:, HEADS_SIGMA] = mu - MIDDLE, np.log(sigma)
        return self.revise(np.hstack([rows, pools]))._replace(nu=nu)

    def estimate(self, texts: Sequence[str], traits: Sequence[Traits] | None = None) -> Prediction:
        """Without the encoder: rougher, and some fifty times quicker."""
        return self.revise(self._first_rows(self._read(texts, self._first_preambles), traits))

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

    def _read(self, texts: Sequence[str], preambles: Preambles) -> list[Conversation]:
        conversations = preambles.separate([parse(text) for text in texts])
        return [with_system_rule(conversation, self._stated) for conversation in conversations]

    def _first_rows(
        self, conversations: Sequence[Conversation], traits: Sequence[Traits] | None
    ) -> Vectors:
        rows = _features.without_encoder(conversations, traits, self._stated)
        if first := self._first:
            mu, sigma = rows[:, _features.TEXT] @ first["weights"] + first["bias"], first["sigma"]
        else:
            mu, sigma = self.heads.weights["centre"][0], np.array(_FLAT_SIGMA)
        rows[:, FIRST_MU], rows[:, FIRST_SIGMA] = mu - MIDDLE, np.log(sigma)
        return rows
