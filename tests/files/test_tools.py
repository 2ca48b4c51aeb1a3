"""Logs of requests that use tools, from each API and in each kind of file."""

import csv
import json

import pytest

from tests.prompts.bodies import CHAT, MESSAGES, RESPONSES
from tie.bench._client import bodies
from tie.files._prefixes import prefixes
from tie.files._reader import read_rows
from tie.prompts._conversation import parse

SHAREGPT = {
    "system": "Be brief.",
    "tools": json.dumps(CHAT["tools"]),
    "conversations": [
        {"from": "human", "value": "Where is my parcel?"},
        {"from": "function_call", "value": '{"name": "look_up", "arguments": {"id": 7}}'},
        {"from": "observation", "value": "in transit"},
    ],
}
APIS = {"chat": CHAT, "messages": MESSAGES, "responses": RESPONSES}


def read(path, record, **options):
    with path.open("w", newline="") as file:
        if path.suffix == ".csv":
            cells = [v if isinstance(v, str) else json.dumps(v) for v in record.values()]
            csv.writer(file).writerows([record, cells])
        else:
            json.dump(record, file)
    return list(read_rows(path, **options))


@pytest.mark.parametrize(
    ("name", "record"),
    [
        *((f"{api}.jsonl", {"request": body}) for api, body in APIS.items()),
        ("sharegpt.json", SHAREGPT),
        ("chat.csv", CHAT),
    ],
)
def test_the_predictor_is_shown_a_logs_tools_as_an_engine_would_show_them(tmp_path, name, record):
    [row] = read(tmp_path / name, record)
    told = parse(row.prompt)
    assert (told.message, told.after_tool) == ("in transit", True)
    assert '"name": "look_up"' in told.system and told.system.endswith("</tools>\nBe brief.")
    assert [turn.role for turn in told.history] == ["user", "assistant"]
    assert "look_up" in told.history[-1].text
    assert [message["role"] for message in row.messages] == ["system", "user", "assistant", "user"]


@pytest.mark.parametrize("api", APIS)
def test_a_call_is_an_answer_as_long_as_what_the_model_wrote(tmp_path, api):
    [row] = read(tmp_path / "a.jsonl", APIS[api], every_answer=True)
    assert row.answer == '<tool_call>{"name": "look_up", "arguments": {"id": 7}}</tool_call>'
    asked = parse(row.prompt)
    assert (asked.message, asked.after_tool, asked.history) == ("Where is my parcel?", False, ())


def test_calls_made_at_once_are_one_answer(tmp_path):
    asked, call, result = RESPONSES["input"]
    items = [asked, {"type": "reasoning"}, call, call, result, result]
    [row] = read(tmp_path / "a.jsonl", {"input": items}, every_answer=True)
    assert row.answer.count("<tool_call>") == 2


@pytest.mark.parametrize(
    ("request_", "response", "censored"),
    [
        (MESSAGES, {"stop_reason": "max_tokens", "usage": {"output_tokens": 40}}, True),
        (MESSAGES, {"stop_reason": "tool_use", "usage": {"output_tokens": 40}}, False),
        (RESPONSES, {"status": "incomplete", "usage": {"output_tokens": 50}}, True),
    ],
)
def test_an_answer_that_was_cut_short_is_known_in_each_api(tmp_path, request_, response, censored):
    [row] = read(tmp_path / "a.jsonl", {"request": request_, "response": response})
    assert (row.censored, row.max_tokens) == (censored, 50)


def test_requests_with_the_same_tools_share_that_prefix(tmp_path):
    tools = [{"name": "look_up", "description": "x" * 1000}]
    rows = [read(tmp_path / "a.jsonl", {"input": text, "tools": tools})[0] for text in "ab"]
    first, second = prefixes(rows).blocks
    assert len(first) > 15 and first[:15] == second[:15]


def test_tools_in_a_cell_that_is_not_json_are_not_dropped(tmp_path):
    [row] = read(tmp_path / "a.csv", {"prompt": "Hi", "tools": str(CHAT["tools"])})
    assert "look_up" in parse(row.prompt).system


@pytest.mark.parametrize("record", [*APIS.values(), SHAREGPT], ids=[*APIS, "sharegpt"])
def test_a_benchmark_sends_each_apis_tools_as_the_chat_endpoint_takes_them(tmp_path, record):
    [row] = read(tmp_path / "a.jsonl", record | {"length": 3})
    [body] = bodies([row], 9)
    *_, asked, answered = body["messages"]
    [tool], [call] = body["tools"], asked["tool_calls"]
    assert (tool["type"], tool["function"]["name"]) == ("function", "look_up")
    assert call["function"] == {"name": "look_up", "arguments": '{"id": 7}'}
    assert answered == {"role": "tool", "tool_call_id": call["id"], "content": "in transit"}
    assert bodies([row], 9, eos_token_id=2)[0]["tool_choice"] == "none"
    [again] = read(tmp_path / "b.jsonl", row.request_fields())
    assert again.chat() == row.chat()
