"""Rows to labelled prompts: lengths filled in, and repeats brought together."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from tie._errors import TieError
from tie.files._fields import found
from tie.files._rows import Row

CountTokens = Callable[[str], int]
_OFFER = ("tools", "functions", "tool_choice")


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
        offer = {name: row.columns[name] for name in _OFFER if name in row.columns}
        example = examples.setdefault(
            row.with_tools or row.turns, Example(replace(row, answer=None, columns=offer))
        )
        if length is not None:
            # An empty answer still takes a step, and its logarithm must exist.
            example.lengths.append(max(length, 1))
            example.censored.append(row.censored)
    return list(examples.values())


def _why_unlabelled(row: Row) -> str:
    if row.answer is not None:
        return "the answer has no length; count it with --tokenizer MODEL, or add a 'length' field"
    return (
        "no 'length' here; add the answer's tokens, or sample answers with `tie collect`, or give "
        f"--column output_tokens=NAME ({found(row.columns)})"
    )
