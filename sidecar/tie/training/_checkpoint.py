"""The state of an unfinished training run: weights and counters, no text."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch

from tie._atomic import write_atomically
from tie._errors import TieError

_FORMAT = 1


class Checkpoint:
    def __init__(self, folder: Path, run_digest: str) -> None:
        """`run_digest` identifies the data, the options and the encoder."""
        self._path = folder / "checkpoint.pt"
        self._identity = f"{_FORMAT}:{run_digest}"

    def load(self) -> dict[str, Any] | None:
        try:
            state: dict[str, Any] = torch.load(self._path, map_location="cpu", weights_only=True)
        except FileNotFoundError:
            return None
        except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
            raise TieError(f"{self._path} is damaged; delete it to start again") from error
        if state.get("identity") != self._identity:
            raise TieError(
                f"{self._path} is from a run with other data or options; "
                "repeat that command to finish it, or delete the file to start again"
            )
        return state

    def save(self, state: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        torch.save(state | {"identity": self._identity}, buffer)
        write_atomically(self._path, buffer.getvalue())

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)
