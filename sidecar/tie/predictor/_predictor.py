"""The predictor as the sidecar and the commands use it."""

import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from huggingface_hub import snapshot_download
from numpy.typing import NDArray

from tie._errors import TieError
from tie.predictor import _delta, _format
from tie.predictor._acceleration import accelerate
from tie.predictor._encoder import Encoder
from tie.predictor._heads import Heads
from tie.predictor._hub import loading
from tie.prompts._conversation import parse
from tie.prompts._preambles import Preambles

_DEFAULT = Path(__file__).with_name("default")
_MANY = 128
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


class Prediction(NamedTuple):
    """A row for each text: ln(length) = mu + sigma · t(nu)."""

    mu: NDArray[np.float64]
    sigma: NDArray[np.float64]
    nu: NDArray[np.float64]
    features: NDArray[np.float32]


class Predictor:
    """Not thread-safe: one thread predicts, and the same one replaces `heads`."""

    def __init__(self, encoder: Encoder, heads: Heads, manifest: _format.Manifest) -> None:
        self.encoder = encoder
        self.heads = heads
        self.horizon = manifest.horizon
        self.nu = manifest.nu or math.inf
        self._preambles = Preambles()

    @classmethod
    def load(
        cls, source: str | None = None, *, encoder: str | None = None, exact: bool = False
    ) -> "Predictor":
        """`source` is a folder or a hub name. `exact` keeps the encoder in float32."""
        folder = _locate(source)
        manifest, head_weights, delta = _format.load(folder)
        base = encoder or os.environ.get("TIE_ENCODER") or manifest.encoder
        tuned = Encoder.load(base, manifest.window)
        if tuned.fingerprint() != manifest.encoder_fingerprint:
            raise TieError(
                f"the predictor in {folder} was trained from the encoder {manifest.encoder}, and "
                f"{base} has other weights; name the right one with --encoder or TIE_ENCODER"
            )
        heads = Heads(tuned.width, None if manifest.nu_head else manifest.nu or math.inf)
        try:
            heads.load_state_dict(head_weights)
            _delta.apply(tuned.model, delta)
        except (AttributeError, KeyError, RuntimeError) as error:
            raise _format.damaged(folder, "its weights do not fit its manifest") from error
        if not exact:
            accelerate(tuned.model)
        return cls(tuned, heads.eval(), manifest)

    @torch.no_grad()
    def predict(self, texts: Sequence[str]) -> Prediction:
        """`texts` are plain prompts, or what a chat template made of the messages."""
        features = torch.empty(0, self.encoder.width)
        if texts:
            conversations = self._preambles.separate([parse(text) for text in texts])
            features = self.encoder(self.encoder.prepare(conversations))
        mu, sigma, nu = (column.double().numpy() for column in self.heads(features))
        return Prediction(mu, sigma, nu, features.numpy())

    def predict_many(
        self, texts: Sequence[str], report: Callable[[int, int], object] = lambda *_: None
    ) -> NDArray[np.float64]:
        """Rows μ, σ and ν, with no features to fill the memory. Reports (done, total)."""
        parameters = np.empty((3, len(texts)))
        for start in range(0, len(texts), _MANY):
            end = min(start + _MANY, len(texts))
            parameters[:, start:end] = self.predict(texts[start:end])[:3]
            report(end, len(texts))
        return parameters


def _locate(source: str | None) -> Path:
    if not source:
        return _DEFAULT
    if Path(source).exists() or not _HUB_NAME.fullmatch(source):
        return Path(source)
    with loading(f"the predictor {source} from the hub", "There is no such folder here either."):
        return Path(snapshot_download(source, allow_patterns=[_format.MANIFEST, "*.safetensors"]))
