"""Traces that count tokens and have no text."""

import json

import pyarrow
import pyarrow.parquet
import pytest

from tie._errors import TieError
from tie.files._reader import read_rows
from tie.files._trace import has_text, lengths, prompt_tokens, read_trace, recorded_arrivals

AZURE = """TIMESTAMP,ContextTokens,GeneratedTokens
2026-03-24 10:15:00.2500000,1374,44
2026-03-24 10:15:04.7500000,396,1109
"""


def lines(*records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


def both(make):
    return lines(make(0, 1374, 44), make(4500, 396, 1109))


def trace(tmp_path, name, content, need_text=False):
    (tmp_path / name).write_text(content)
    return read_trace(tmp_path / name, None, need_text=need_text)


LAYOUTS = {
    "azure.csv": AZURE,
    "azure-misnamed.txt": AZURE,
    "azure-titled.csv": f"March\n\n{AZURE}".replace(",", ";").replace(".", ","),
    "azure-with-zone.csv": AZURE.replace("0,", "+00:00,"),
    "burst.csv": "Timestamp,Model,Request tokens,Response tokens,Total tokens,Log Type\n"
    "5,m,1374,44,1418,API log\n9.5,m,396,1109,1505,API log\n",
    "two-columns.tsv": "Date\tTime\tprompt_len\toutput_len\n"
    "24.03.2026\t23:59:58\t1374\t44\n25.03.2026\t00:00:02,5\t396\t1109\n",
    "mooncake.jsonl": both(
        lambda t, i, o: {"timestamp": t, "input_length": i, "output_length": o, "hash_ids": []}
    ),
    "responses.jsonl": both(
        lambda t, i, o: {
            "created": 1774347300 + t / 1000,
            "usage": {"prompt_tokens": i, "completion_tokens": o},
        }
    ),
    "camel-case.jsonl": both(
        lambda t, i, o: {"arrivalTimeMs": t, "usage": {"inputTokens": i, "outputTokens": o}}
    ),
    "blanked.jsonl": both(
        lambda t, i, o: {
            "arrival": t / 1000,
            "prompt": "",
            "num_prompt_tokens": i,
            "num_generation_tokens": o,
        }
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_requests(tmp_path, name):
    rows = trace(tmp_path, name, LAYOUTS[name])
    assert [row.turns for row in rows] == [(), ()]
    assert (prompt_tokens(rows), lengths(rows, 1000)) == ([1374, 396], [44, 1000])
    assert recorded_arrivals(rows) == [0, 4.5]


@pytest.mark.parametrize(
    "kind",
    [
        pyarrow.timestamp("ns"),
        pyarrow.timestamp("ns", "Asia/Tokyo"),
        pyarrow.duration("ns"),
        pyarrow.time64("ns"),
    ],
    ids=str,
)
def test_parquet_in_nanoseconds(tmp_path, kind):
    times = pyarrow.array([123, 4_500_000_123]).cast(kind)
    table = pyarrow.table({"timestamp": times, "input_tokens": [7, 8], "output_tokens": [1, 2]})
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    rows = read_trace(tmp_path / "a.parquet", None, need_text=False)
    assert (prompt_tokens(rows), recorded_arrivals(rows)) == ([7, 8], [0, 4.5])


@pytest.mark.parametrize("name", ["azure.csv", "azure-misnamed.txt", "mooncake.jsonl"])
def test_what_needs_text_points_to_the_simulator(tmp_path, name):
    (tmp_path / name).write_text(LAYOUTS[name])
    with pytest.raises(TieError, match=r"line \d: token counts but no text.*tie bench simulate"):
        list(read_rows(tmp_path / name))


def test_text_beside_counts(tmp_path):
    content = lines(
        {"prompt": "Hi", "input_length": 9, "generated_tokens": 3, "created": 5},
        {"prompt": "x" * 40, "input_tokens": [1, 2], "length": 4, "created": 6},
    )
    rows = trace(tmp_path, "a.jsonl", content, need_text=True)
    assert has_text(rows)
    assert (prompt_tokens(rows), lengths(rows, 99)) == ([9, 10], [3, 4])
    assert recorded_arrivals(rows) is None


def test_an_answer_is_counted_rather_than_trusting_a_loosely_named_length(tmp_path):
    (row,) = trace(tmp_path, "a.csv", "prompt,response,response_length\nHi,Hello,5\n")
    assert (row.answer, row.length) == ("Hello", None)


def test_some_text_counts_as_none(tmp_path):
    rows = trace(tmp_path, "a.csv", "prompt,prompt_tokens,length\nHi,3,4\n,5,6\n")
    assert (has_text(rows), prompt_tokens(rows)) == (False, [3, 5])


def test_a_time_column_of_durations_is_not_the_arrivals(tmp_path):
    rows = trace(tmp_path, "a.csv", "time,input_tokens,output_tokens\n2.5,1,1\n0.7,1,1\n")
    assert recorded_arrivals(rows) is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (AZURE + "Total,1770,1153\n", "line 4: 'Total' looks like a row of totals"),
        (AZURE.replace("396", "n/a"), "line 3: contexttokens 'n/a' is not a number"),
        (AZURE.replace("1109", "-1"), "line 3: generatedtokens '-1' is not a whole number"),
        (AZURE.replace("396", ""), "line 3: .*no 'prompt_tokens'"),
        (AZURE + ",5,6\n", "line 4: no arrival time"),
        ("timestamp,input_tokens\n1,2\n", "both 'prompt_tokens' and 'output_tokens'"),
    ],
)
def test_bad_traces(tmp_path, content, message):
    with pytest.raises(TieError, match=message):
        rows = trace(tmp_path, "a.csv", content)
        lengths(rows, 99), prompt_tokens(rows), recorded_arrivals(rows)
