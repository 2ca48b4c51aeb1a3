"""Finds a predictor and its base encoder, and puts the two together."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from huggingface_hub import snapshot_download

from tie._errors import TieError
from tie.predictor import _bases, _bert, _delta, _format
from tie.predictor._format import Arrays, Saved
from tie.predictor._hub import loading
from tie.predictor._runtime import RuntimeEncoder
from tie.prompts._sketch import Vectors

MULTILINGUAL = Path(__file__).with_name("multilingual")
ENGLISH = Path(__file__).with_name("default")
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")

_log = logging.getLogger(__name__)


class Pooler(Protocol):
    def pooled(self, messages: Sequence[str]) -> Vectors: ...


def open_predictor(source: str | None, encoder: str | None, exact: bool) -> tuple[Saved, Pooler]:
    """With no `source`, the shipped predictor whose base encoder is at hand."""
    given = encoder or os.environ.get("TIE_ENCODER")
    if source:
        return _open(locate(source), given, exact)
    try:
        return _open(MULTILINGUAL, given, exact)
    except TieError as error:
        try:
            opened = _open(ENGLISH, given, exact)
        except TieError:
            raise error from None
    _log.warning(
        "The predictor ranks English prompts only until it has learned. For other languages it "
        "needs the encoder %s: name a copy with --encoder or TIE_ENCODER.",
        _bases.MULTILINGUAL.name,
    )
    return opened


def locate(source: str) -> Path:
    if Path(source).exists() or not _HUB_NAME.fullmatch(source):
        return Path(source)
    with loading(f"the predictor {source} from the hub", "There is no such folder here either."):
        return Path(snapshot_download(source, allow_patterns=[_format.MANIFEST, "*.safetensors"]))


def tune(folder: Path, saved: Saved, base: str, fingerprint: str, weights: Arrays) -> None:
    """Turns the base encoder's weights into the predictor's."""
    if fingerprint != saved.manifest.encoder_fingerprint:
        raise TieError(
            f"the predictor in {folder} was trained from the encoder {saved.manifest.encoder}, and "
            f"{base} has other weights; name the right one with --encoder or TIE_ENCODER"
        )
    try:
        _delta.apply(weights, saved.delta)
    except (KeyError, ValueError) as error:
        raise _format.damaged(folder, "its weights do not fit its manifest") from error


def _open(folder: Path, given: str | None, exact: bool) -> tuple[Saved, Pooler]:
    saved = _format.load(folder)
    manifest = saved.manifest
    base = _bases.find(manifest.encoder, given)
    # Format 1 keeps its own arithmetic, so that it predicts as it always has.
    if manifest.format > 1 and not exact and not any(_bert.WORDS in key for key in saved.delta):
        with loading(f"the encoder {base}", _bases.NO_HUB):
            bert = _bert.read(base, manifest.layers)
        if bert:
            tune(folder, saved, base, bert.fingerprint, bert.weights)
            with loading(f"the encoder {base}", _bases.NO_HUB):
                return saved, RuntimeEncoder(bert, manifest.window)

    from tie.predictor._acceleration import accelerate
    from tie.predictor._encoder import Encoder

    encoder = Encoder.load(base, manifest.window, manifest.layers)
    tune(folder, saved, base, encoder.fingerprint(), encoder.weights())
    if not exact:
        accelerate(encoder.model)
    return saved, encoder
