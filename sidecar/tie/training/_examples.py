"""Rows to labelled prompts: lengths filled in, repeats brought together, validation held out."""

import hashlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from tie._errors import TieError
from tie.training._rows import Row

CountTokens = Callable[[str], int]


@dataclass
class Example:
    """One request, with every answer seen for it or the distribution that was fitted to them."""

    row: Row
    lengths: list[int] = field(default_factory=list)
    censored: list[bool] = field(default_factory=list)

    @property
    def typical_lengths(self) -> Sequence[float]:
        """The lengths seen, or else the fitted median."""
        return self.lengths or [math.exp(self.row.mu or 0)]

    @property
    def opening(self) -> str:
        """The first user message, which all turns of a conversation share."""
        return next((text for role, text in self.row.turns if role == "user"), "").strip()


def gather(rows: Iterable[Row], count_tokens: CountTokens | None = None) -> list[Example]:
    examples: dict[object, Example] = {}
    for row in rows:
        length = row.length
        if length is None and row.answer is not None and count_tokens is not None:
            length = count_tokens(row.answer)
        if length is None and row.mu is None:
            raise TieError(f"{row.where}: {_why_unlabelled(row)}")
        example = examples.setdefault(row.turns, Example(replace(row, answer=None, columns={})))
        if length is not None:
            # An empty answer still takes a step, and its logarithm must exist.
            example.lengths.append(max(length, 1))
            example.censored.append(row.censored)
    return list(examples.values())


def token_counter(source: str) -> CountTokens:
    """Lengths as an engine reports them: the answer's tokens and the one that ends it."""
    from transformers import AutoTokenizer

    from tie.predictor._hub import loading

    with loading(f"the tokenizer {source}", "Give the served model's folder or hub name."):
        tokenizer = AutoTokenizer.from_pretrained(source)

    def count(answer: str) -> int:
        valid = answer.encode(errors="replace").decode()
        return len(tokenizer.encode(valid, add_special_tokens=False)) + 1

    return count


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


def _why_unlabelled(row: Row) -> str:
    if row.answer is not None:
        return "the answer has no length; count it with --tokenizer MODEL, or add a 'length' field"
    return "no 'length' here; add the answer's tokens, or sample answers with `tie collect`"
