"""Adapt the heads to live traffic, without ever serving heads that have not proved better.

A trainee learns from finished requests all the time. A frozen copy of its running average, the
challenger, goes on trial beside the serving heads and the original ones, on requests that finish
after it was copied.
"""

import copy
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tie.predictor._heads import Heads
from tie.predictor._likelihood import log_likelihood
from tie.predictor._memory import Memory, Observations
from tie.predictor._predictor import Predictor
from tie.predictor._state import StateFile

_CAPACITY = 2048
_MEAN_AGE = 700
_BATCH = 32
_RATE = 4e-5
# A change in all lengths alike should move the offsets, and not disturb the ranking beneath them.
_OFFSET_RATE = 0.03
_AVERAGED_STEPS = 32
_STEPS_PER_REQUEST = 0.5
_MAX_STEPS_OWED = 256
_TRIAL_REQUESTS = 128
# Trials repeat for ever, so leaving or going back to the original takes a lead beyond chance.
_STANDARD_ERRORS = 2.0


class OnlineLearner:
    """Call it from the thread that predicts."""

    def __init__(self, predictor: Predictor, state_dir: Path | None = None) -> None:
        self.promotions = 0
        self.rollbacks = 0
        self._predictor = predictor
        self._original = predictor.heads
        self._memory = Memory(_CAPACITY, predictor.encoder.width)
        self._random = torch.Generator().manual_seed(0)
        self._steps_owed = 0.0
        self._next_witness = 0
        self._state = StateFile(state_dir, self._original) if state_dir else None
        if self._state and (learned := self._state.load()):
            predictor.heads = learned
        self._restart_trainee()
        self._open_trial()

    def observe(self, features: NDArray[np.float32], length: int, censored: bool) -> None:
        """`censored`: the request was aborted or hit its limit, so it would have gone on."""
        if length < 1 or not np.isfinite(features).all():
            return
        self._memory.add(torch.tensor(features), math.log(length), censored)
        self._steps_owed = min(self._steps_owed + _STEPS_PER_REQUEST, _MAX_STEPS_OWED)

    def step(self) -> bool:
        """Do a few milliseconds of work. False if there was none to do."""
        if self._steps_owed >= 1 and self._memory.count >= _BATCH:
            self._steps_owed -= 1
            self._train()
        elif self._memory.count - self._next_witness >= _BATCH:
            self._hear_witnesses()
        else:
            return False
        return True

    def close(self) -> None:
        if self._state:
            self._state.save(self._predictor.heads)

    @torch.enable_grad()
    def _train(self) -> None:
        batch = self._memory.sample(_BATCH, _MEAN_AGE, self._random)
        self._optimizer.zero_grad()
        torch.autograd.backward(-_score(self._trainee, batch).mean())
        if torch.nn.utils.clip_grad_norm_(_weights(self._trainee), 1.0).isfinite():
            self._optimizer.step()
        with torch.no_grad():
            for mean, latest in zip(_weights(self._average), _weights(self._trainee), strict=True):
                mean.lerp_(latest, 1 / _AVERAGED_STEPS)

    @torch.no_grad()
    def _hear_witnesses(self) -> None:
        first = max(self._next_witness, self._memory.oldest)
        self._next_witness = first + _BATCH
        batch = self._memory.read(torch.arange(first, self._next_witness))
        rivals = (self._challenger, self._predictor.heads, self._original)
        self._evidence.append(torch.stack([_score(heads, batch) for heads in rivals]))
        if len(self._evidence) * _BATCH >= _TRIAL_REQUESTS:
            self._decide(*torch.cat(self._evidence, dim=1))
            self._open_trial()

    def _decide(self, challenger: Tensor, serving: Tensor, original: Tensor) -> None:
        if _beats(challenger, original) and challenger.mean() > serving.mean():
            self._serve(self._challenger)
            self.promotions += 1
        elif _beats(original, serving):
            self._serve(self._original)
            self._restart_trainee()
            self.rollbacks += 1

    def _serve(self, heads: Heads) -> None:
        self._predictor.heads = heads
        if self._state:
            self._state.save(heads)

    def _restart_trainee(self) -> None:
        self._trainee = copy.deepcopy(self._predictor.heads).train()
        self._average = copy.deepcopy(self._predictor.heads)
        offsets = {"params": [self._trainee.centre.requires_grad_()], "lr": _OFFSET_RATE}
        groups: list[dict[str, Any]] = [{"params": self._trainee.parameters()}, offsets]
        self._optimizer = torch.optim.Adam(groups, _RATE, fused=True)

    def _open_trial(self) -> None:
        self._challenger = copy.deepcopy(self._average)
        self._next_witness = self._memory.count
        self._evidence: list[Tensor] = []


def _weights(heads: Heads) -> list[Tensor]:
    return [*heads.parameters(), heads.centre]


def _score(heads: Heads, batch: Observations) -> Tensor:
    return log_likelihood(heads(batch.features), batch.log_length, batch.censored)


def _beats(scores: Tensor, others: Tensor) -> bool:
    lead = scores - others
    return bool(lead.mean() > _STANDARD_ERRORS * lead.std() / math.sqrt(len(lead)))
