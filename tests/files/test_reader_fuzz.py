"""Whatever a file holds, the reader gives rows or a TieError, in bounded memory."""

import io
import itertools
import json
import tracemalloc
from contextlib import suppress
from types import SimpleNamespace

import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.test_reader import RECORDS, SAME_AS_CLEAN
from tie._errors import TieError
from tie.files._decoding import MAX_RECORD_CHARS
from tie.files._json_values import json_values
from tie.files._reader import read_rows
from tie.files._trace import recorded_arrivals

KEYS = """prompt messages conversations role from content value text instruction input system output
length censored finish_reason max_tokens logt_mu logt_sigma logt_nu arrival body usage choices
data"""
SCALARS = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=8)
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS.split()), inner)
    ),
    max_leaves=10,
)


def parquet():
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(RECORDS), file)
    return file.getvalue()


SEEDS = SAME_AS_CLEAN | {"rows.parquet": parquet()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def check(path, content):
    path.write_bytes(content)
    with suppress(TieError):
        for row in read_rows(path, every_answer=True):
            assert isinstance(row.prompt, str)
            assert row.length is None or row.length >= 0
            assert recorded_arrivals([row]) in ([0], None)


@settings(max_examples=600)
@given(st.sampled_from(sorted(SEEDS)), st.data())
def test_damaged_files(folder, name, data):
    seed = SEEDS[name]
    content = bytearray(seed.encode() if isinstance(seed, str) else seed)
    for _ in range(data.draw(st.integers(1, 4))):
        at, cut = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 3))
        content[at : at + cut] = data.draw(st.binary(max_size=3))
    check(folder / name, content)


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=4), st.booleans())
def test_records_of_any_shape(folder, record, with_prompt):
    check(
        folder / "a.jsonl", json.dumps(({"prompt": "a"} if with_prompt else {}) | record).encode()
    )


@given(st.lists(st.fixed_dictionaries({"a": VALUES}), max_size=4), st.integers(1, 9))
def test_json_reads_the_same_wherever_its_pieces_are_cut(records, size):
    text = json.dumps(records, indent=1)
    pieces = (text[at : at + size] for at in range(0, len(text), size))
    starts = [number for number, line in enumerate(text.split("\n"), 1) if line == " {"]
    assert list(json_values(pieces)) == list(zip(starts, records, strict=True))


def pipe(monkeypatch, opening, repeated):
    pieces = itertools.chain([opening], itertools.repeat(repeated))
    source = SimpleNamespace(read=lambda _: next(pieces))
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=source))


@pytest.mark.parametrize(
    ("opening", "repeated"),
    [(b"text ", b"x"), (b'{"prompt": "', b"x"), (b'prompt,length\n"', b"x" * 63 + b"\n")],
)
def test_an_endless_record_is_refused_at_the_limit(monkeypatch, opening, repeated):
    pipe(monkeypatch, opening, repeated * (2**16 // len(repeated)))
    tracemalloc.start()
    try:
        with pytest.raises(TieError, match=f"{MAX_RECORD_CHARS:,} characters at most"):
            next(read_rows("-"))
        assert tracemalloc.get_traced_memory()[1] < 10 * MAX_RECORD_CHARS
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("opening", "repeated"),
    [(b'[{"prompt": "a"},', b'{"prompt": "a"},'), (b"prompt,length\n", b"a,1\n"), (b"a\n", b"a\n")],
)
def test_rows_come_before_the_file_ends(monkeypatch, opening, repeated):
    pipe(monkeypatch, opening, repeated)
    assert [row.prompt for row in itertools.islice(read_rows("-"), 100)] == ["a"] * 100
