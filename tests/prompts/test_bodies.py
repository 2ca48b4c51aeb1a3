import json

import pytest

from tie.prompts._bodies import read
from tie.prompts._conversation import parse
from tie_proto._tags import tag, tag_in

CHAT = "/v1/chat/completions"
IMAGE = {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "A" * 100_000}}


def ask(path, **body):
    return read(path, json.dumps(body).encode())


def user(content):
    return {"role": "user", "content": content}


@pytest.mark.parametrize(
    ("path", "body"),
    [
        (CHAT, {"messages": [{"role": "developer", "content": "Be brief"}, user("Why?")]}),
        (
            "/v1/messages",
            {"system": [{"type": "text", "text": "Be brief"}], "messages": [user("Why?")]},
        ),
        ("/v1/responses", {"instructions": "Be brief", "input": "Why?"}),
        (
            "/v1/responses",
            {"instructions": "Be brief", "input": [user([{"type": "input_text", "text": "Why?"}])]},
        ),
    ],
)
def test_the_apis_read_alike(path, body):
    conversation = parse(ask(path, **body).text)
    assert (conversation.system, conversation.message) == ("Be brief", "Why?")


@pytest.mark.parametrize(
    ("path", "body"),
    [
        (CHAT, {"messages": [user("Hi"), {"role": "tool", "content": "18°"}]}),
        (
            "/v1/messages",
            {"messages": [user("Hi"), user([{"type": "tool_result", "content": "18°"}])]},
        ),
        (
            "/v1/responses",
            {"input": [user("Hi"), {"type": "function_call_output", "output": "18°"}]},
        ),
    ],
)
def test_a_tools_result_is_known_for_one(path, body):
    conversation = parse(ask(path, **body).text)
    assert (conversation.message, conversation.after_tool) == ("18°", True)


def test_sizes_limits_and_samples():
    assert (
        1024 < ask(CHAT, messages=[user([IMAGE, {"type": "text", "text": "What?"}])]).tokens < 1100
    )
    assert ask(CHAT, messages=[user("Hi")], tools=[{"description": "x" * 4000}]).tokens > 1000
    assert ask(CHAT, messages=[], max_tokens=5, max_completion_tokens=7).max_tokens == 7
    assert ask(CHAT, messages=[], response_format={"type": "json_object"}).structured
    batch = ask("/v1/completions", prompt=[[1] * 50, [2] * 50], n=3, max_tokens=9, ignore_eos=True)
    assert (batch.tokens, batch.samples, batch.runs_to_limit) == (101, 6, True)
    absurd = ask(CHAT, messages=[user("x" * 10**7)], n=10**30, max_tokens=10**30, ignore_eos=True)
    assert (absurd.tokens, absurd.samples, absurd.max_tokens) == (2**18, 1024, 2**15)
    pooled = ask("/v1/embeddings", input=["a", "b"])
    assert (pooled.text, pooled.max_tokens, pooled.samples) == ("", 1, 2)


LONG = "x" * 4000


@pytest.mark.parametrize(
    ("route", "body", "tokens", "limit", "samples"),
    [
        ("/v1/completions", {"prompt": LONG}, 1000, 16, 1),
        ("/v1/completions", {"prompt": LONG, "max_tokens": None}, 1000, 16, 1),
        ("/v1/completions", {"prompt": LONG, "max_tokens": 0, "echo": True}, 1000, 1, 1),
        ("/v1/completions", {"prompt_embeds": LONG, "max_tokens": 7}, 1000, 7, 1),
        (f"{CHAT}/batch", {"messages": [[user(LONG)]] * 3, "max_tokens": 7}, 3000, 7, 3),
        ("/cohere/v2/chat", {"messages": [user(LONG)]}, 1000, None, 1),
        ("/rerank", {"query": LONG, "documents": [LONG, {"content": LONG}]}, 4000, 1, 2),
        ("/score", {"text_1": [LONG] * 2, "text_2": [LONG] * 2}, 4000, 1, 2),
        ("/generative_scoring", {"query": [1] * 500, "items": [[2] * 500] * 2}, 2000, 1, 2),
        ("/classify", {"messages": [user(LONG)]}, 1000, 1, 1),
        ("/v2/embed", {"texts": [LONG], "images": [LONG * 9], "max_tokens": 9}, 2024, 1, 2),
        ("/v1/systemone", {"state": LONG, "questions": {"a": {}, "b": {}}}, 1000, 1, 2),
        ("/invocations", {"messages": [user(LONG)]}, 1000, None, 1),
        ("/invocations", {"input": [LONG] * 2}, 2000, 1, 2),
        (
            "/inference/v1/generate",
            {"token_ids": [1] * 1000, "sampling_params": {"max_tokens": 7, "n": 2}},
            1000,
            7,
            2,
        ),
    ],
)
def test_each_route_is_sized_as_vllm_would_run_it(route, body, tokens, limit, samples):
    found = ask(route, **body)
    assert found.tokens == pytest.approx(tokens, rel=0.03)
    assert (found.max_tokens, found.samples) == (limit, samples)


@pytest.mark.parametrize(
    ("route", "key"), [("/v1/completions", "prompt"), ("/inference/v1/generate", "token_ids")]
)
def test_a_prompt_of_token_ids_has_blocks_too(route, key):
    first, longer, absurd = (
        ask(route, sampling_params={}, **{key: ids})
        for ids in (list(range(200)), list(range(300)), [2**70] * 200)
    )
    assert len(first.blocks) == 3 and longer.blocks[:3] == first.blocks
    assert (absurd.blocks, absurd.tokens) == ([], first.tokens)


def test_a_longer_chat_shares_its_blocks_unless_its_salt_or_adapter_differs():
    opening = [user("word " * 500)]
    first = ask(CHAT, messages=opening).blocks
    assert ask(CHAT, messages=[*opening, user("more " * 99)]).blocks[: len(first) - 1] == first[:-1]
    for other in ({"cache_salt": "x"}, {"model": "adapter"}):
        assert first and not set(first) & set(ask(CHAT, messages=opening, **other).blocks)


@pytest.mark.parametrize(
    "body", [b"", b"\xff", b"[" * 10**5, b'{"n": ' + b"9" * 10**5 + b"}"], ids=len
)
def test_what_cannot_be_parsed_is_not_understood(body):
    assert read(CHAT, body) is None


def test_a_tag_is_found_in_vllms_request_ids():
    assert tag_in("chatcmpl-a-0-1234abcd") == tag_in("cmpl-a-0-0-1234abcd") == tag("a-0")
    assert tag_in("1_chatcmpl-a-1234abcd") == tag_in("12_cmpl-a-3-1234abcd") == tag("a")
    assert tag_in("resp_0123_0-1234abcd") == tag("resp_0123")
    assert tag_in("embd-a-0-1234abcd") == 0


def test_a_body_of_millions_of_values_is_queued_as_the_longest_without_being_parsed(monkeypatch):
    monkeypatch.delattr(json, "loads")
    found = read(CHAT, b'{"messages": [' + b"{}," * 10**6 + b"{}]}")
    assert (found.tokens, found.text, found.samples) == (2**18, "", 1)
