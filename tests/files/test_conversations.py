import json

import pytest

from tie._errors import TieError
from tie.files._conversations import links
from tie.files._prefixes import prefixes
from tie.files._trace import read_trace, recorded_arrivals


def turn(t, ids, **more):
    return {"t": t, "in": 64 * len(ids) + 5, "out": 9, "hash_ids": ids, "api_time": 1} | more


SUB_AGENT = {"t": 10, "requests": [turn(0, [1, 7], think_time=0), turn(4, [1, 7], think_time=2)]}
AGENTS = [
    {"id": "a", "requests": [turn(0, [1]), SUB_AGENT, turn(30, [1, 2], think_time=25)]},
    {"id": "b", "requests": [turn(0, [1]), turn(1, [1], out=0), turn(5, [1, 2])]},
]


@pytest.fixture
def read(tmp_path):
    def read(content):
        text = content if isinstance(content, str) else "\n".join(map(json.dumps, content))
        (tmp_path / "log").write_text(text)
        return read_trace(tmp_path / "log", None, need_text=False)

    return read


def test_nested_requests_wait_for_their_own_conversation(read):
    rows = read(AGENTS)
    assert recorded_arrivals(rows) == [0, 10, 14, 30, 0, 5]
    assert links(rows) == [(None, 0, 0), (0, 9, 0), (1, 2, 0), (0, 25, 0), (None, 0, 1), (4, 4, 1)]


def test_ids_are_shared_with_sub_agents_but_not_between_records(read):
    size, (first, sub, _, later, other, _) = prefixes(read(AGENTS))
    assert size == 64
    assert first[0] == sub[0] == later[0] != other[0]
    assert sub[1] != later[1]


@pytest.mark.parametrize(
    ("column", "value", "pause"),
    [
        ("think_time", "3", 3),
        ("thinkTimeMs", "250", 0.25),
        ("delay", "250", 0.25),
        ("delay_s", "2", 2),
        ("Latency (ms)", "4000", 6),
        ("duration", "4s", 6),
        ("latency", "60", 0),
        ("latency", "NaN", 0),
        ("other", "4", 0),
    ],
)
def test_a_flat_logs_turns_follow_its_times(read, column, value, pause):
    cells = "".join(f"{row},5,5,{value}\n" for row in ("a,10", "b,3", ",4", "a,0", ",5"))
    rows = read(f"sessionId,timestamp,input_tokens,output_tokens,{column}\n{cells}")
    assert links(rows) == [(3, pause, 0), (None, 0, 1), (None, 0, 2), (None, 0, 0), (None, 0, 3)]


def test_a_list_of_requests_is_not_a_conversation(read):
    assert links(read([{"requests": [{"prompt": "a"}, {"prompt": "b"}]}])) is None


def test_a_bad_pause_is_named(read):
    with pytest.raises(TieError, match="line 1: think_time 'soon' is not a number"):
        links(read([{"requests": [turn(0, [1]), turn(1, [1], think_time="soon")]}]))


def test_a_missing_latency_is_taken_to_be_the_usual_one(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "timestamp,session_id,prompt_tokens,length,latency\n0,a,5,5,\n30,a,9,5,2\n"
    )
    assert links(read_trace(path, None, need_text=False))[1].pause == 28
