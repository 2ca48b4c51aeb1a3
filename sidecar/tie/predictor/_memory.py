"""The latest finished requests, as features and lengths, in a fixed amount of memory."""

from typing import NamedTuple

import torch
from torch import Tensor


class Observations(NamedTuple):
    features: Tensor
    log_length: Tensor
    censored: Tensor


class Memory:
    """Observations are numbered from 0 as they come; only the last `capacity` can be read."""

    def __init__(self, capacity: int, width: int) -> None:
        self.count = 0
        self._capacity = capacity
        self._features = torch.zeros(capacity, width, dtype=torch.float16)
        self._log_length = torch.zeros(capacity)
        self._censored = torch.zeros(capacity, dtype=torch.bool)

    @property
    def oldest(self) -> int:
        return max(0, self.count - self._capacity)

    def add(self, features: Tensor, log_length: float, censored: bool) -> None:
        slot = self.count % self._capacity
        self._features[slot] = features
        self._log_length[slot] = log_length
        self._censored[slot] = censored
        self.count += 1

    def read(self, numbers: Tensor) -> Observations:
        slots = numbers % self._capacity
        features = self._features[slots].float()
        return Observations(features, self._log_length[slots], self._censored[slots])

    def sample(self, size: int, mean_age: float, random: torch.Generator) -> Observations:
        """Favours the recent, so that what was true before a shift fades before it is evicted."""
        ages = torch.empty(size).exponential_(1 / mean_age, generator=random).long()
        return self.read(self.count - 1 - ages % (self.count - self.oldest))
