"""Logs in the shapes that gateways and load generators write, as the benchmarks read them."""

import argparse
import bz2
import gzip
import json
import lzma

import pytest

from tie._errors import TieError
from tie.cli import _inputs
from tie.files import _decoding
from tie.files._trace import has_text, lengths, prompt_tokens, recorded_arrivals

HEADER = "timestamp,prompt_tokens,completion_tokens"
SERVED = [(0, 100, 7), (1.5, 200, 9)]


def lines(*records):
    return "".join(f"{json.dumps(record)}\n" for record in records)


def flags(*columns):
    parser = argparse.ArgumentParser()
    _inputs.add_reading(parser)
    return parser.parse_args([f"--column={column}" for column in columns])


@pytest.fixture
def read(tmp_path):
    def read(name, content, *columns):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return _inputs.read_trace(tmp_path / name, flags(*columns), need_text=False)

    return read


def figures(rows):
    return list(zip(recorded_arrivals(rows), prompt_tokens(rows), lengths(rows, 999), strict=True))


def test_a_failed_request_does_not_change_the_verdict(tie, tmp_path):
    served = f"{HEADER}\n0,100,500\n0.1,100,500\n"
    (tmp_path / "a.csv").write_text(served)
    (tmp_path / "b.csv").write_text(f"{served}0.2,0,0\n")
    a, b = (tie("bench", "simulate", tmp_path / f"{n}.csv", "--slots", 1, "--json") for n in "ab")
    assert a == b


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("status", "success", "failure"),
        ("status", "200 OK", "503 Service Unavailable"),
        ("status", "0", "Timed out"),
        ("statusCode", "200.0", "429.0"),
        ("response_code", "200", "0"),
        ("level", "DEFAULT", "ERROR"),
        ("success", "True", "False"),
        ("success", "1", "0"),
        ("error", "", "upstream reset"),
        ("error", "None", "True"),
        ("error_code", "0", "-1"),
        ("finish_reason", "length", "error"),
    ],
)
def test_each_mark_of_failure(read, capsys, column, good, bad):
    log = f"{HEADER},{column}\n0,100,7,{good}\n1,50,3,{bad}\n1.5,200,9,{good}\n"
    assert figures(read("a.csv", log)) == SERVED
    assert f"Left out 1 failed request: 1 by {column.lower()}\n" in capsys.readouterr().err


@pytest.mark.parametrize("failed", ["1,0,0", "1,50,0", "1,50,", "1,,", "1,-,-", "1,NULL,NULL"])
def test_a_request_with_no_answer_failed(read, failed):
    assert figures(read("a.csv", f"{HEADER}\n0,100,7\n{failed}\n1.5,200,9\n")) == SERVED


@pytest.mark.parametrize("failed", [{"usage": None}, {"response": {"error": {"code": 1}}}])
def test_a_failed_request_needs_no_counts(read, failed):
    served = [
        {"ts": t, "usage": {"input_tokens": a, "output_tokens": b}, "error": None}
        for t, a, b in SERVED
    ]
    assert figures(read("a.jsonl", lines(failed, *served))) == SERVED


def test_a_column_that_only_looks_like_a_mark_can_be_set_aside(read):
    log = f"{HEADER},error\n0,100,7,0.3\n1.5,200,9,0.1\n"
    with pytest.raises(TieError, match=r"every request failed, going by error\..*--column error="):
        read("a.csv", log)
    assert figures(read("a.csv", log, "error=")) == SERVED


def test_training_leaves_out_failed_requests_but_not_failed_tasks(tmp_path, capsys):
    task = {"prompt": "a", "answer": "no", "length": 2, "success": False}
    empty, failed = {"prompt": "b", "length": 0}, {"prompt": "c", "completion_tokens": 0}
    (tmp_path / "a.jsonl").write_text(lines(task, empty, failed))
    rows = _inputs.stream_rows(tmp_path / "a.jsonl", flags(), answers=True)
    assert [row.prompt for row in rows] == ["a", "b"]
    assert "Left out 1 failed request" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("messages", "is_text"),
    [
        ({}, False),
        ("{}", False),
        ([], False),
        ([{"role": "user", "content": "redacted-by-litellm"}], False),
        ([{"role": "user", "content": "Hi"}], True),
    ],
)
def test_litellms_spend_logs(read, capsys, messages, is_text):
    records = [
        {"startTime": f"2026-03-24T10:15:0{t}Z", "messages": messages, "response": {}}
        | {"prompt_tokens": a, "completion_tokens": b, "status": "success"}
        for t, a, b in SERVED
    ]
    rows = read("a.json", json.dumps(records))
    assert (figures(rows), has_text(rows)) == (SERVED, is_text)
    assert capsys.readouterr().err == (
        f"Columns: {'prompt=messages, ' * is_text}prompt_tokens=prompt_tokens, "
        "output_tokens=completion_tokens, arrival=starttime, status=status\n"
    )


def test_a_start_time_counts_beside_text_alone(read):
    rows = read("a.csv", "startTime,prompt,length\n10:15:00,a,1\n10:15:02,b,1\n")
    assert recorded_arrivals(rows) == [0, 2]


def test_vllms_detailed_results(read):
    result = {"date": "20260324-101500", "failed": 1, "input_lens": [100, 50, 200]}
    result |= {"output_lens": [7, 0, 9], "start_times": [900, 0, 901.5], "errors": ["", "x", ""]}
    assert figures(read("a.json", json.dumps(result))) == SERVED
    with pytest.raises(TieError, match="differ in length: 3 input_lens, 1 output_lens"):
        read("a.json", json.dumps(result | {"output_lens": [7]}))


def test_aiperfs_traces_count_milliseconds_and_time_only_a_first_turn(read):
    first = {"session_id": "s", "timestamp": 0, "text_input": "a" * 400, "output_length": 7}
    second = {"session_id": "s", "delay": 1500, "text_input": "a" * 800, "output_length": 9}
    other = first | {"session_id": "t", "timestamp": 250}
    assert figures(read("a.jsonl", lines(first, second, other))) == [*SERVED, (0.25, 100, 7)]


def test_aiperfs_export(read):
    records = [
        {
            "metadata": {"request_start_ns": 1774347300 * 10**9 + int(t * 1e9)},
            "metrics": {"input_sequence_length": {"value": a}, "output_token_count": {"value": b}},
        }
        for t, a, b in SERVED
    ]
    failed = {"metadata": {"request_start_ns": 1}, "metrics": {}, "error": {"code": 499}}
    assert figures(read("a.jsonl", lines(*records, failed))) == SERVED


@pytest.mark.parametrize(
    "header",
    [
        "arrival_time,input_toks,output_toks",
        "Timestamp,Request tokens,Response tokens",
        "created_at,tokens_in,tokens_out",
        "created_at,tokens_prompt,tokens_completion",
        "start_time,number_input_tokens,number_output_tokens",
        "created_at,prompt_eval_count,eval_count",
        "t,promptTokenCount,candidatesTokenCount",
    ],
)
def test_other_names(read, header):
    assert figures(read("a.csv", f"{header}\n0,100,7\n1.5,200,9\n")) == SERVED


def test_an_apis_page_of_results(read):
    result = [{"created_at": t, "tokens_in": a, "tokens_out": b} for t, a, b in SERVED]
    assert figures(read("a.json", json.dumps({"success": True, "result": result}))) == SERVED


def test_anthropics_cached_tokens_are_part_of_the_prompt(read):
    usage = {"input_tokens": 3, "cache_read_input_tokens": 900, "cache_creation_input_tokens": 97}
    assert prompt_tokens(read("a.jsonl", lines({"usage": usage}))) == [1000]


def test_a_refusal_shows_the_columns_and_the_flag_that_mends_it(read, capsys):
    log = "Export\nSent (ms),Asked,Told,RC,length\n0,100,7,200,1\n9,5,5,500,1\n1500,200,9,200,1\n"
    with pytest.raises(TieError, match=r"found: sent_\(ms\), asked, told, rc, length.*--column"):
        read("a.csv", log)
    named = "prompt_tokens=Asked", "output_tokens=Told", "arrival=Sent (ms)", "status=RC"
    assert figures(read("a.csv", log, *named)) == SERVED
    assert capsys.readouterr().err == (
        f"Columns: {', '.join(named)}\nLeft out 1 failed request: 1 by RC\n"
    )
    for mistyped in ("arrival=Snet", "status=CR"):
        with pytest.raises(TieError, match=f"--column {mistyped}: no such column"):
            read("a.csv", log, *named, mistyped)


def test_a_named_column_may_be_nested(read):
    log = lines(*({"timestamp": 5, "at": t, "input": {"n": a}, "o.n": b} for t, a, b in SERVED))
    with pytest.raises(TieError, match=r"found: timestamp, at, input\.n, o\.n.*--column"):
        read("a.jsonl", log)
    named = "prompt_tokens=input.n", "output_tokens=o.n", "arrival=at"
    assert figures(read("a.jsonl", log, *named)) == SERVED


def test_a_named_prompt_takes_the_place_of_the_usual_one(read):
    [row] = read("a.csv", 'prompt,raw\nno,"{""ask"": ""yes""}"\n', "prompt=raw.ask")
    assert row.prompt == "yes"


@pytest.mark.parametrize(("suffix", "codec"), [("gz", gzip), ("xz", lzma), ("bz2", bz2)])
def test_compressed_files_keep_the_limits(read, monkeypatch, suffix, codec):
    packed = codec.compress(f"Title\n{HEADER}\n0,100,7\n1.5,200,9\n".encode())
    assert figures(read(f"a.csv.{suffix}", packed)) == SERVED
    with pytest.raises(TieError, match="damaged or cut off"):
        read(f"a.csv.{suffix}", packed[:-9])
    monkeypatch.setattr(_decoding, "MAX_RECORD_CHARS", 1000)
    with pytest.raises(TieError, match="1,000 characters at most"):
        read(f"a.txt.{suffix}", codec.compress(b"a" * 10**5))


def test_a_row_with_neither_a_prompt_nor_its_count_says_so(tie, tmp_path):
    row = {"messages": {}, "prompt_tokens": None, "completion_tokens": 5}
    (path := tmp_path / "log.jsonl").write_text(lines(row))
    assert "tokens are not counted" in tie("bench", "simulate", path, status=2)
