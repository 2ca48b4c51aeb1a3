"""Heads that were learned online, kept across restarts. Trouble here never stops the sidecar."""

import copy
import hashlib
import logging
from pathlib import Path

import safetensors
import safetensors.torch

from tie._atomic import write_atomically
from tie.predictor._heads import Heads

_log = logging.getLogger(__name__)


class StateFile:
    def __init__(self, folder: Path, original: Heads) -> None:
        self._original = original
        # Each format and predictor has a file of its own, so a rollback finds its heads again.
        digest = hashlib.sha256(safetensors.torch.save(original.state_dict())).hexdigest()
        self._path = folder / f"heads-v1-{digest[:16]}.safetensors"

    def load(self) -> Heads | None:
        heads = copy.deepcopy(self._original)
        try:
            heads.load_state_dict(safetensors.torch.load(self._path.read_bytes()))
        except FileNotFoundError:
            return None
        except (OSError, RuntimeError, safetensors.SafetensorError) as error:
            _log.warning("Ignoring the learned heads in %s: %s", self._path, error)
            return None
        if not all(weight.isfinite().all() for weight in heads.state_dict().values()):
            _log.warning("Ignoring the learned heads in %s: they are not finite", self._path)
            return None
        return heads

    def save(self, heads: Heads) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, safetensors.torch.save(heads.state_dict()))
        except OSError as error:
            _log.warning("Cannot keep the learned heads in %s: %s", self._path, error)
