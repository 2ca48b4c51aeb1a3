"""Keeping whole conversations out of training, for validation."""

import hashlib
from collections.abc import Sequence

from tie.files._examples import Example


def hold_out(examples: Sequence[Example], share: float, seed: int) -> list[Example]:
    """A share of the conversations, each with all of its turns and repeats."""

    def lot(opening: str) -> bytes:
        return hashlib.sha256(f"{seed} {opening}".encode(errors="replace")).digest()

    openings = sorted({example.opening for example in examples}, key=lot)
    chosen = set(openings[: max(1, round(share * len(openings)))])
    return [example for example in examples if example.opening in chosen]


def apart_from(examples: Sequence[Example], held_out: Sequence[Example]) -> list[Example]:
    taken = {example.opening for example in held_out}
    return [example for example in examples if example.opening not in taken]
