"""One saved predictor at work: from conversations to μ, σ and ν, before any online learning."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from tie.predictor import _novelty
from tie.predictor._served_heads import ServedHeads
from tie.predictor.storage._format import Saved
from tie.prompts import _stated, _stated_format1
from tie.prompts._conversation import Conversation
from tie.prompts._cues import cues, with_system_rule
from tie.prompts._sketch import Vectors
from tie.scheduling.cost._logt import Floats


class Pooler(Protocol):
    def read(self, messages: Sequence[str]) -> tuple[Vectors, list[float]]:
        """The pools, and each message's share of tokens that the vocabulary lacks."""


class Expert:
    def __init__(self, saved: Saved, encoder: Pooler) -> None:
        """Raises KeyError or ValueError if the heads do not fit the encoder."""
        self.manifest = manifest = saved.manifest
        self.encoder = encoder
        self.first_estimate = saved.first_estimate
        self.heads = ServedHeads(saved.heads, None if manifest.nu_head else manifest.nu or math.inf)
        self._familiar = saved.familiar
        self._stated = (_stated_format1 if manifest.format == 1 else _stated).stated_tokens
        # The first batch is slow, so it should not be a real one.
        self.width = self.read([Conversation("Hello")])[1].shape[1]

    def read(self, conversations: Sequence[Conversation]) -> tuple[Floats, Vectors]:
        """Rows μ, σ and ν, and the encoder's pools."""
        conversations = [with_system_rule(each, self._stated) for each in conversations]
        pools, unknown = self.encoder.read([each.message for each in conversations])
        cued = np.array([cues(each, self._stated) for each in conversations], np.float32)
        mu, sigma, nu = self.heads(np.hstack([pools, cued]))
        if self._familiar:
            mu, sigma = _novelty.temper(self._familiar, pools, unknown, mu, sigma)
        return np.array([mu, sigma, nu]), pools
