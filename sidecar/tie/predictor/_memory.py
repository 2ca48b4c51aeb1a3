"""The requests that online learning draws on, in a fixed amount of memory.

A request grows stale as others like it come after it, and the stalest is dropped first. So a flood
of one kind displaces mostly its own kind, and what is known of the other kinds stays.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tie.prompts._sketch import Vectors

CAPACITY = 1024
#: The latest are never dropped, so that a new kind of traffic finds room at once.
_PROTECTED = 384
_NEIGHBOURS = 32
#: Staleness is 1 once as many like requests have come as the memory holds. Unlike ones count this
#: much, so that a kind which has stopped coming leaves in the end.
_UNLIKE = 0.02
#: Beyond this, each unit of staleness halves a request's weight.
_FRESH = 1.5
_MAX_HALVINGS = 10
#: A surprise discredits only requests that are older than this.
_SETTLED = 64


class Block(NamedTuple):
    """Columns that share one prior variance."""

    columns: slice
    #: In squared units of ln(length), for a feature that differs by 1. Evidence then moves it.
    variance: float
    #: What these columns count for in telling which requests are alike.
    likeness: float = 0.0


class Memory:
    """Rows 0 to `size` are in use. Each block's products of rows are kept up to date."""

    def __init__(self, width: int, blocks: Sequence[Block]) -> None:
        self.size = 0
        self.rows = np.zeros((CAPACITY, width), np.float32)
        self.products = np.zeros((len(blocks), CAPACITY, CAPACITY), np.float32)
        self.log_length = np.zeros(CAPACITY)
        self.censored = np.zeros(CAPACITY, bool)
        self.staleness = np.zeros(CAPACITY)
        self._blocks = blocks
        self._added_at = np.zeros(CAPACITY, int)
        self._count = 0

    def weights(self) -> NDArray[np.float64]:
        return np.exp2(-(self.staleness[: self.size] - _FRESH).clip(0, _MAX_HALVINGS))

    def add(self, rows: Vectors, surprise: NDArray[np.float64]) -> NDArray[np.intp]:
        """Returns their places. `surprise`, from 0 to 1, says that like requests are outdated."""
        places = self._make_room(len(rows))
        self.rows[places], self.staleness[places] = rows, 0
        self._added_at[places] = self._count + np.arange(len(rows))
        self._count += len(rows)
        for block, products in zip(self._blocks, self.products, strict=True):
            new = rows[:, block.columns] @ self.rows[: self.size, block.columns].T
            products[places, : self.size], products[: self.size, places] = new, new.T
        self._age_neighbours(places, surprise)
        return places

    def _make_room(self, count: int) -> NDArray[np.intp]:
        used, self.size = self.size, min(CAPACITY, self.size + count)
        droppable = self._count - self._added_at[:used] > _PROTECTED
        stalest = np.argsort(-np.where(droppable, self.staleness[:used], -1), kind="stable")
        return np.concatenate([np.arange(used, self.size), stalest])[:count]

    def _age_neighbours(self, places: NDArray[np.intp], surprise: NDArray[np.float64]) -> None:
        size = self.size
        self.staleness[:size] += _UNLIKE * len(places) / CAPACITY
        if size <= _NEIGHBOURS:
            return
        likeness = np.array([block.likeness for block in self._blocks], np.float32)
        norms = likeness @ np.diagonal(self.products, axis1=1, axis2=2)[:, :size]
        distances = norms - 2 * np.tensordot(likeness, self.products[:, places, :size], 1)
        # Among exact repeats, the oldest is the nearest.
        ages = self._count - self._added_at[:size]
        distances = distances - 1e-3 * ages / ages.max()
        nearest = np.argpartition(distances, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
        amounts = size / CAPACITY / _NEIGHBOURS + surprise[:, None] * (ages[nearest] > _SETTLED)
        np.add.at(self.staleness, nearest, amounts)
