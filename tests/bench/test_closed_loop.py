import json
import lzma

import pytest

from tie.bench._closed_loop import jobs
from tie.files._conversations import Link
from tie.simulator._workload import Workload


def test_a_conversation_starts_after_the_last_turn_of_the_one_that_should_end_first():
    links = [
        Link(None, 0, 0),
        Link(0, 100, 0),
        Link(3, 1, 1),  # A log need not be in order.
        Link(None, 0, 1),
        Link(None, 0, 2),
        Link(4, 500, 2),
        Link(4, 2, 2),  # A sub-agent, which ends before its parent.
        Link(None, 0, 3),
        Link(None, 0, 4),
    ]
    workload = Workload(*[[10] * len(links)] * 3)

    def chain(at_once):
        return [job.follows and job.follows.row for job in jobs(workload, links, at_once)]

    assert chain(1) == [None, 0, 3, 1, 2, 4, 4, 5, 7]
    assert chain(2) == [None, 0, 3, None, 2, 4, 4, 1, 7]
    assert chain(99) == [link.before for link in links]
    assert [job.pause for job in jobs(workload, links, 2)] == [link.pause for link in links]


@pytest.mark.parametrize(
    ("pause", "words", "seconds"),
    [
        ({"think_time": 3}, [], 5),
        ({"think_time": 3}, ["--max-pause-seconds=1"], 3),
        ({}, [], 51),
        ({}, ["--conversations=1"], 2),
    ],
    ids=["its pause", "a shortened pause", "no pause is known", "told to"],
)
def test_a_turn_follows_the_previous_answer(tie, tmp_path, pause, words, seconds):
    turn = {"session_id": "a", "prompt_tokens": 9, "length": 50, **pause}
    (path := tmp_path / "log.jsonl").write_text(
        "\n".join(json.dumps(turn | {"arrival": time}) for time in (0, 50))
    )
    costs = ("--sequence-ms=0", "--prefill-token-ms=0")
    fcfs = tie("bench", "simulate", path, *costs, *words, "--json")[0]
    assert 100 / fcfs["tokens_per_s"] == pytest.approx(seconds, abs=0.06)


def test_agents_that_overfill_the_cache_are_told_to_protect_it(tie, tmp_path):
    def turn(blocks):
        return {"in": 512 * blocks, "out": 5, "think_time": 1, "hash_ids": [*range(blocks)]}

    agents = [{"id": n, "requests": [turn(30 + t // 5) for t in range(20)]} for n in range(12)]
    agents[0]["requests"].append(turn(999))  # It outgrows the cache, and is left out.
    (path := tmp_path / "agents.jsonl.xz").write_bytes(
        lzma.compress("\n".join(map(json.dumps, agents)).encode())
    )
    verdict = tie("bench", "simulate", path, "--kv-tokens=90000", "--json")[0]["verdict"]
    assert "Turn cache protection on" in verdict["summary"]
    assert "open at a time are 12, which is a guess" in " ".join(verdict["assumptions"])
