import os
import subprocess
import sys

import pytest

from tie._errors import TieError
from tie.files._prefixes import prefixes
from tie.files._rows import Row
from tie.prompts._conversation import Turn


def stated(*pairs):
    return [
        Row((), f"line {line}", columns={"input_length": tokens, "hash_ids": ids})
        for line, (tokens, ids) in enumerate(pairs, start=1)
    ]


def numbered(rows):
    """The block size, and the blocks with their ids numbered as they first appear."""
    size, blocks = prefixes(rows)
    seen = {}
    return size, [[seen.setdefault(block, len(seen)) for block in row] for row in blocks]


@pytest.mark.parametrize(
    "write",
    [
        list,
        str,
        lambda ids: " ".join(map(str, ids)),
        lambda ids: [float(i) for i in ids],
        lambda ids: [f"ab{i}f" for i in ids],
    ],
)
def test_a_partial_block_is_dropped(write):
    rows = stated((1100, write([0, 1, 2])), (2048, write([0, 1, 3, 4])), (90, write([5])))
    assert numbered(rows) == (512, [[0, 1], [0, 1, 2, 3], []])


@pytest.mark.parametrize("size", [16, 100, 256, 1024])
@pytest.mark.parametrize("partial", [0, 1])
def test_the_block_size_is_inferred(size, partial):
    rows = stated(*((n * size + 1, list(range(n + partial))) for n in (3, 200)))
    found, blocks = prefixes(rows + stated((6 * size - 1, list(range(5 + partial)))))
    assert (found, [len(row) for row in blocks]) == (size, [3, 200, 5])


def test_the_same_id_after_different_blocks_is_not_shared():
    assert numbered(stated((32, [1, 7]), (32, [2, 7]))) == (16, [[0, 1], [2, 3]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (stated((1100, [0, 1, 2]), (40, [0, 1, 2])), "line 2: no block size fits"),
        (stated((1100, "[0, 1, ...]")), "line 1: hash_ids .* is not a list of ids"),
        ([Row((Turn("user", "Hi"),), columns={"hash_ids": [0]})], "needs an 'input_length'"),
    ],
)
def test_ids_that_do_not_fit_are_refused(rows, message):
    with pytest.raises(TieError, match=message):
        prefixes(rows)


def test_a_chats_earlier_turn_is_a_prefix_of_the_later_one():
    first = (Turn("user", "a" * 200),)
    second = (*first, Turn("assistant", "b" * 100), Turn("user", "c"))
    rows = [Row(first), Row(second), Row((Turn("user", "a" * 120 + "z" * 80),))]
    assert numbered(rows) == (16, [[0, 1, 2], [0, 1, 2, 3, 4, 5], [0, 1, 6]])


def test_blocks_of_text_stay_within_the_stated_tokens():
    row = Row((Turn("user", "a" * 999),), columns={"prompt_tokens": 47})
    assert numbered([row]) == (16, [[0, 1]])


def test_counts_alone_share_nothing():
    assert prefixes([Row((), columns={"input_length": 999})]).blocks == [()]


def test_ids_are_the_same_in_another_process():
    rows = "[Row((Turn('user', 'a' * 99),))]"
    code = (
        "from tie.files._prefixes import prefixes; from tie.files._rows import Row, Turn;"
        f"print(prefixes({rows}))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == str(prefixes([Row((Turn("user", "a" * 99),))]))
