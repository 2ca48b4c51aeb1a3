import bz2
import csv
import io
import json
import lzma

import pyarrow
import pyarrow.parquet
import pytest

from tie._errors import TieError
from tie.files._reader import read_rows
from tie.files._trace import recorded_arrivals

CLEAN = [("Café, s'il vous plaît?", 12), ('Say "hi";\nthen stop', 1500)]
RECORDS = [{"prompt": prompt, "length": length} for prompt, length in CLEAN]
LINES = "".join(f"{json.dumps(record, ensure_ascii=False)}\n" for record in RECORDS)
CHAT = [("system", "Be kind."), ("user", "Hi"), ("assistant", "Hello"), ("user", "Why?")]
MESSAGES = [{"role": role, "content": text} for role, text in CHAT]


def table(separator=",", header=("prompt", "length"), rows=CLEAN):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_rows(tmp_path / name, **options))

    return read


SAME_AS_CLEAN = {
    "lines.jsonl": LINES,
    "blank-lines.jsonl": "\n" + LINES.replace("}\n", "}\r\n\r\n"),
    "utf-16.jsonl": LINES.encode("utf-16"),
    "utf-16-unmarked.jsonl": LINES.encode("utf-16-be"),
    "joined-with-marks.jsonl": "".join(f"\ufeff{line}\n" for line in LINES.splitlines()),
    "lines-misnamed.txt": LINES,
    "pasted.jsonl": f"```jsonl\n{LINES}```\n",
    "array.json": json.dumps(RECORDS, indent=2),
    "wrapped.json": json.dumps({"data": RECORDS}),
    "plain.csv": table(),
    "table-misnamed.txt": table("\t"),
    "excel.CSV": ("sep=;\n" + table(";")).replace("\n", "\r\n").encode("utf-8-sig"),
    "titled.csv": "Prompts, March\n,\n\n" + table(header=(" Prompt", "Output Tokens")) + ",\n",
    "tabs.tsv": table("\t").encode("utf-16"),
    "grouped.csv": table(rows=[(CLEAN[0][0], "12.0"), (CLEAN[1][0], "1,500")]),
    "pasted.csv": f"```csv\n{table()}```\n",
    "header-twice.csv": table(rows=CLEAN[:1]) + table(rows=CLEAN[1:]),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_reads_like_the_clean_file(read, name):
    assert [(row.prompt, row.length) for row in read(name, SAME_AS_CLEAN[name])] == CLEAN


def test_parquet(tmp_path):
    records = [{"messages": MESSAGES, "length": 7}]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(records), tmp_path / "a.parquet")
    (row,) = read_rows(tmp_path / "a.parquet")
    assert (row.messages, row.length) == (MESSAGES, 7)


def test_a_code_page_is_named_and_not_guessed(read):
    content = table().encode("cp1252")
    with pytest.raises(TieError, match=r"line 2: .*--encoding cp1252"):
        read("a.csv", content)
    assert read("a.csv", content, encoding="cp1252")[0].prompt == CLEAN[0][0]


@pytest.mark.parametrize(("name", "header"), [("a.txt", ""), ("a.csv", "Prompt\n")])
def test_a_prompt_on_each_line(read, name, header):
    rows = read(name, f"{header}One, two\n\n[Urgent] three\r\n")
    assert [row.prompt for row in rows] == ["One, two", "[Urgent] three"]


def test_a_first_line_full_of_commas_is_still_a_prompt(read):
    assert len(read("a.txt", "red, " * 150 + "blue\n")) == 1


@pytest.mark.parametrize("written", ["1200.25", "1200,25", "1,200.25", "1.200,25", "1\xa0200,25"])
def test_arrival_times_in_any_locale(read, written):
    rows = read("a.csv", f"prompt;arrival\nHi;0\nHi;{written}\n")
    assert recorded_arrivals(rows) == [0, 1200.25]


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(LINES.encode())))
    assert [row.length for row in read_rows("-")] == [12, 1500]


def test_an_openai_batch_file(read):
    parts = [{"type": "text", "text": "Why?"}, {"type": "image_url", "image_url": {"url": "x"}}]
    body = {"messages": [*MESSAGES[:-1], {"role": "user", "content": parts}], "max_tokens": 50}
    (row,) = read("a.jsonl", {"custom_id": "7", "url": "/v1/chat/completions", "body": body})
    assert (row.messages, row.max_tokens, row.columns["custom_id"]) == (MESSAGES, 50, "7")


def test_a_log_of_requests_and_responses(read):
    response = {"choices": [{"finish_reason": "length"}], "usage": {"completion_tokens": 9}}
    record = {"timestamp": "1970-01-01T00:01:00Z", "request": {"messages": MESSAGES}}
    (row,) = read("a.jsonl", record | {"response": response}, every_answer=True)
    assert (row.messages, row.length, row.censored) == (MESSAGES, 9, True)
    assert recorded_arrivals([row]) == [0]


def test_sharegpt(read):
    speakers = {"system": "system", "user": "human", "assistant": "gpt"}
    turns = [
        {"from": speakers[role], "value": text} for role, text in [*CHAT, ("assistant", "So.")]
    ]
    records = [{"conversations": turns}, {"conversations": []}]
    assert [(row.messages, row.answer) for row in read("a.json", records)] == [(MESSAGES, "So.")]
    every = read("a.json", records, every_answer=True)
    assert [(len(row.turns), row.answer) for row in every] == [(2, "Hello"), (4, "So.")]


def test_a_conversation_whose_rows_would_fill_the_memory_is_refused(read):
    record = {"messages": [*MESSAGES[1:3] * 2001, MESSAGES[-1]]}
    with pytest.raises(TieError, match=r"line 1: .* 2,000 answers at most"):
        read("a.json", record, every_answer=True)
    assert len(read("a.json", record)) == 1


def test_format_1_of_samples_and_fits(read):
    sample, fit = read(
        "a.jsonl",
        '{"tie_collect": 1, "length": 9, "censored": true, "model": "m", "temperature": 0.7,'
        ' "max_tokens": 9, "prompt": "Hi"}\n'
        '{"tie_fit": 1, "logt_mu": 2.5, "logt_sigma": 0.5, "logt_nu": 3.5, "prompt": "Hi"}\n',
    )
    assert (sample.length, sample.censored, fit.mu, fit.sigma, fit.nu) == (9, True, 2.5, 0.5, 3.5)


def test_alpaca(read):
    (row,) = read("a.json", [{"instruction": "Translate.", "input": "cat", "output": "chat"}])
    assert (row.prompt, row.answer) == ("Translate.\n\ncat", "chat")


def test_fitted_parameters_with_decimal_commas(read):
    (row,) = read("a.csv", "prompt;logt_mu;logt_sigma\nHi;5,250;0,4\n")
    assert (row.mu, row.sigma) == (5.25, 0.4)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", LINES + "{'prompt': 1}\n" + LINES, "line 3: invalid JSON"),
        ("a.jsonl", LINES + '{"prompt": "cut', "line 3: the file ends in the middle"),
        ("a.json", '[{"prompt": "a"},\n{"prompt": "b"}', "line 2: the file ends in the middle"),
        ("a.jsonl", '{"promt": "a"}', "line 1: no 'prompt' .*found: promt"),
        ("a.jsonl", '{"prompt": 5}', "must be text"),
        ("a.jsonl", '{"prompt": [1, 2]}', "needs 'role'"),
        ("a.jsonl", '{"prompt": "a", "length": -1}', "length '-1' is not a whole number"),
        ("a.jsonl", '{"prompt": "a", "length": NaN}', "not a number"),
        ("a.jsonl", '{"prompt": "a", "logt_mu": 5}', "come together"),
        ("a.jsonl", '{"tie_fit": 2, "prompt": "a"}', "a newer TIE wrote this"),
        ("a.jsonl", "[" * 10**5, "nested too deeply"),
        ("a.jsonl", f'{{"prompt": "a", "system": {"[" * 101}{"]" * 101}}}', "over 100 levels"),
        ("a.csv", f"messages\n{'[' * 200}{']' * 200}", "must hold a JSON list"),
        ("a.jsonl", "\n\n", "holds no prompts"),
        ("a.csv", "prompt,length\na,1\nb, c,2\n", "line 3: 3 cells under 2 headings"),
        ("a.csv", 'prompt,length\n"a,1\nb,2\n', "line 2: unbalanced quotes"),
        ("a.csv", "prompt,length\na,1.500\n", "line 2: length '1.500' is ambiguous"),
        ("a.csv", "prompt,length\n,5\n", "line 2: no 'prompt'"),
        ("a.csv", "prompt,length\na,5\nTotal,5\n", "line 3: 'Total' looks like a row of totals"),
        ("a.csv", "prompt,Prompt\na,b\n", "two columns"),
        ("a.csv", "a,1\nb,2\n", "no heading names a prompt column"),
        ("a.xlsx", b"PK\x03\x04", "save it as CSV"),
        ("a.jsonl.xz", lzma.compress(lzma.compress(b"{}")), "an xz archive"),
        ("a.jsonl.bz2", bz2.compress(bz2.compress(b"{}")), "a bzip2 archive"),
        ("a.parquet", b"PAR1 no", "not readable as Parquet"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_is_refused_with_its_place_and_cause(read, name, content, message):
    with pytest.raises(TieError, match=message):
        read(name, content)
