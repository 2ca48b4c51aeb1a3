"""Which blocks of their prompts a trace's requests share, as a prefix cache would see it."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from hashlib import blake2b
from itertools import accumulate
from typing import NamedTuple

from tie._errors import TieError
from tie.files import _fields
from tie.files._rows import Row
from tie.files._trace import CHARS_PER_TOKEN, prompt_tokens
from tie.prompts._conversation import render

_TEXT_BLOCK_TOKENS = 16
_MOONCAKE_BLOCK_TOKENS = 512
_IN_A_CELL = re.compile(r"""[^\s,;|\[\](){}"']+""")
# Decimal or hexadecimal, or a UUID.
_ID = re.compile(r"-?(0x)?[0-9a-f][0-9a-f-]*", re.IGNORECASE)


class Prefixes(NamedTuple):
    block_tokens: int
    blocks: list[tuple[int, ...]]
    """For each row, its prompt's whole blocks. An id names a block together with all before it."""


def prefixes(rows: Sequence[Row]) -> Prefixes:
    """From the ids that the trace states, or else from its text. A row with neither has none."""
    tokens = prompt_tokens(rows)
    stated = [_stated_ids(row) for row in rows]
    if not any(stated):
        blocks = [_text_blocks(row, count) for row, count in zip(rows, tokens, strict=True)]
        return Prefixes(_TEXT_BLOCK_TOKENS, blocks)
    size = _block_tokens(rows, tokens, stated)
    # The ids in a conversation's record mean nothing outside it.
    scopes = [row.position[0] + 1 if row.position else 0 for row in rows]
    chains = zip(stated, tokens, scopes, strict=True)
    return Prefixes(size, [_chain(ids[: n // size], scope) for ids, n, scope in chains])


def _chain(contents: Iterable[int], scope: int = 0) -> tuple[int, ...]:
    """Some traces name a block by its content alone, so what precedes it is mixed in here.

    The hash of a tuple of integers, unlike a string's, is the same in every process.
    """
    return tuple(accumulate(contents, _chained, initial=scope))[1:]


@lru_cache(maxsize=2**14)  # The turns of a conversation then share one copy of each id.
def _chained(before: int, block: int) -> int:
    return hash((before, block))


def _text_blocks(row: Row, tokens: int) -> tuple[int, ...]:
    # A plain prompt is rendered too, because the next turn of its chat will be.
    text = render(row.with_tools or row.turns) if row.turns else ""
    size = _TEXT_BLOCK_TOKENS * CHARS_PER_TOKEN
    count = min(len(text) // size, tokens // _TEXT_BLOCK_TOKENS)
    return _chain(_digest(text[at : at + size]) for at in range(0, count * size, size))


def _digest(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest())


def _stated_ids(row: Row) -> Sequence[int]:
    name = _fields.find(row.columns, _fields.BLOCK_FIELDS)
    if name is None:
        return ()
    value = row.columns[name]
    if isinstance(value, list) and set(map(type, value)) <= {int}:
        return value
    words = list(map(str, value)) if isinstance(value, list) else _IN_A_CELL.findall(str(value))
    words = [word.removesuffix(".0") for word in words]
    if not all(map(_ID.fullmatch, words)):
        raise TieError(
            f"{row.where}: {name} {str(value)[:40]!r} is not a list of ids, such as [0, 1, 2]"
        )
    return [int(word) if word.isdecimal() and len(word) < 40 else _digest(word) for word in words]


def _block_tokens(rows: Sequence[Row], tokens: list[int], stated: list[Sequence[int]]) -> int:
    """The size that fits every row, whether or not the trace lists a last, partial block."""
    with_partial = whole_only = range(1, _fields.MAX_LENGTH + 1)
    for row, count, ids in zip(rows, tokens, stated, strict=True):
        if not ids:
            continue
        if not _fields.find(row.columns, _fields.PROMPT_TOKEN_FIELDS):
            raise TieError(f"{row.where}: hash_ids needs an 'input_length' to give the block size")
        blocks = len(ids)
        most = (count - 1) // (blocks - 1) if blocks > 1 else _fields.MAX_LENGTH
        with_partial = _within(with_partial, -(-count // blocks), most)
        whole_only = _within(whole_only, count // (blocks + 1) + 1, count // blocks)
        if not (with_partial or whole_only):
            raise TieError(
                f"{row.where}: no block size fits both {blocks:,} hash_ids for {count:,} prompt "
                "tokens and the rows before; each id must stand for the same number of tokens"
            )
    # A few short rows leave a choice, and engines use powers of two.
    for size in (_MOONCAKE_BLOCK_TOKENS, *(2**power for power in range(13))):
        if size in with_partial or size in whole_only:
            return size
    return (with_partial or whole_only)[0]


def _within(sizes: range, least: int, most: int) -> range:
    return range(max(sizes.start, least), min(sizes.stop, most + 1))
