import json
import random

import numpy as np
import pytest

from tie.bench._recommendation import Recommendation
from tie.bench._verdict import Setup, judge
from tie.cli import _options
from tie.cli._main import _parse, main
from tie.scheduling._settings import Settings
from tie.simulator._outcome import Outcome
from tie_operator.resource._spec import Spec

#: Prompt and answer tokens. Here the shorter prompt is the costlier request.
MISLEADING = [(20, 300), (300, 10)]
PROMPTS_DECIDE = [(200, 1), (8000, 1)]


@pytest.fixture
def simulate(tmp_path, capsys):
    def run(sizes, *words, gap=None, rows=240):
        rng = random.Random(0)
        lines = [
            dict(zip(("input_length", "output_length"), rng.choice(sizes), strict=True))
            | ({} if gap is None else {"arrival": n * gap})
            for n in range(rows)
        ]
        (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, lines)))
        assert main(["bench", "simulate", str(path), "--slots=4", "--seeds=3", *words]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in words else " ".join(out.split())

    return run


def test_a_gain_is_against_the_best_baseline_at_the_logs_own_times(simulate):
    rows = {row["policy"]: row for row in simulate(MISLEADING, "--json", gap=0.5)}
    verdict = rows["fcfs"]["verdict"]
    found = verdict["measures"]["mean_latency_s"]
    best_baseline = min(rows[name]["mean_latency_s"] for name in ("fcfs", "shortest-prompt"))
    assert (verdict["result"], verdict["flags"]) == ("gain", ["--policy=tie"])
    assert found["gain"] == pytest.approx(best_baseline / rows["tie"]["mean_latency_s"])
    assert 1.1 < found["interval"][0] < found["gain"] < found["interval"][1]
    assert all(row["verdict"] == verdict for row in rows.values())


def test_the_output_ends_with_the_verdict_its_settings_and_its_assumptions(simulate):
    text = simulate(MISLEADING, "--max-tokens=250", gap=0.5).partition("Verdict: ")[2]
    for words in (
        "Use TIE. At your log's own load",
        "is about FCFS's or shorter",
        "tie serve MODEL --policy=tie spec: {scheduler: {policy: tie}}",
        "Its step costs are a guess",
        "the log's own times",
        "If your servers kept up",
        "the predictor was not run",
        "of the answers short, at 250 tokens",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("sizes", "gap", "result", "words"),
    [
        (MISLEADING, 10, "no-queue", "little to reorder"),
        (PROMPTS_DECIDE, 0.2, "baseline-as-good", "as well or better: shortest prompt first"),
        ([(100, 50)], 0.1, "baseline-as-good", "as well or better: FCFS"),
    ],
)
def test_no_gain_says_why_and_recommends_nothing(simulate, sizes, gap, result, words):
    verdict = simulate(sizes, "--json", gap=gap)[0]["verdict"]
    assert (verdict["result"], verdict["flags"], verdict["spec"]) == (result, None, None)
    assert verdict["summary"].startswith("No gain") and words in verdict["summary"]


@pytest.mark.parametrize(
    ("gap", "words", "result", "named"),
    [
        (None, [], "gain", "At an assumed load of 2× capacity"),
        (10, ["--load=3"], "gain", "At a load of 3× capacity"),
        (0.5, ["--load=0.1"], "no-queue", "at a load of 0.1× capacity"),
    ],
)
def test_it_names_the_load_that_it_judged(simulate, gap, words, result, named):
    verdict = simulate(MISLEADING, "--json", *words, gap=gap)[0]["verdict"]
    assert verdict["result"] == result and named in verdict["summary"]


def test_a_log_with_one_time_has_a_verdict(simulate):
    text = simulate(MISLEADING, gap=0, rows=1)
    assert "No gain" in text and "All requests arrive at once" in text


def test_a_fleet_is_judged_against_good_routing_and_its_settings_are_accepted(simulate):
    fleet = ("--json", "--replicas=3", "--max-wait-seconds=90", "--ageing-factor=0.95")
    rows = simulate(MISLEADING, *fleet, gap=0.15)
    verdict = rows[0]["verdict"]
    found = verdict["measures"]["mean_latency_s"]
    assert found["baseline"]["routing"] == "least-requests"
    assert found["baseline"]["seconds"] < rows[0]["mean_latency_s"]
    meant = Settings(found["tie"]["policy"], ageing_factor=0.95, max_wait_seconds=90)
    for command in (["serve", "MODEL"], ["router", "--replica=127.0.0.1:1:2"]):
        assert _options.settings(_parse([*command, *verdict["flags"]], command[0])) == meant
    spec = Spec.model_validate({"model": {"name": "a/b"}, **verdict["spec"]})
    assert spec.router and spec.replicas == 3
    assert (spec.scheduler.ageing_factor, spec.scheduler.max_wait_seconds) == (0.95, 90)


def test_prefix_affinity_is_a_baseline_where_prompts_share_prefixes(tmp_path, capsys):
    rng, sizes = random.Random(0), {"input_length": 4096, "output_length": 5}
    lines = [
        sizes | {"timestamp": 150 * n, "hash_ids": [rng.randrange(12)] * 8} for n in range(200)
    ]
    (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert (
        main(["bench", "simulate", str(path), "--replicas=3", "--kv-tokens=20000", "--json"]) == 0
    )
    verdict = json.loads(capsys.readouterr().out)[0]["verdict"]
    assert verdict["measures"]["mean_latency_s"]["baseline"]["routing"].endswith("-affinity")


def test_the_shortest_uncached_prompt_is_a_baseline(tie, tmp_path):
    """The longer prompts are nearly all cached, and so are the cheaper ones."""
    cached, fresh = {"input_length": 4100, "hash_ids": [*range(8)]}, {"input_length": 3000}
    sizes = enumerate([cached, fresh] * 60)
    lines = [row | {"output_length": 1, "timestamp": 5000 * (n > 0)} for n, row in sizes]
    (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, lines)))
    rows = {row["policy"]: row for row in tie("bench", "simulate", path, "--slots=1", "--json")}
    assert (
        rows["shortest-uncached"]["latency_gain"]
        > 1.5
        > 1
        > rows["shortest-prompt"]["latency_gain"]
    )
    verdict = rows["tie"]["verdict"]
    assert verdict["result"] == "baseline-as-good" and "shortest uncached" in verdict["summary"]


@pytest.mark.parametrize(
    ("seconds", "words", "flags"),
    [
        (3, "Turn cache protection on", ["--policy=tie", "--protect-cache"]),
        (4.85, "Leave cache protection off", ["--policy=tie"]),
    ],
)
def test_protection_is_recommended_only_where_it_pays(seconds, words, flags):
    verdict = judged(fcfs=[[9, 9]] * 2, tie=[[5, 5]] * 2, **{"protect-cache": [[seconds] * 2] * 2})
    advice = Recommendation(verdict, Settings(), 1, "this load", []).as_json()
    assert words in advice["summary"] and advice["flags"] == flags
    spec = Spec.model_validate({"model": {"name": "a/b"}, **advice["spec"]})
    assert bool(spec.scheduler.protect_cache) == (len(flags) == 2)


def test_a_gain_behind_a_balancer_that_tie_lacks_says_so():
    stock = runs_of(fcfs=[[9, 9]] * 2)
    verdict = judge(stock | runs_of(routing="least-requests", tie=[[5, 5]] * 2))
    advice = Recommendation(verdict, Settings(), 2, "this load", []).as_json()
    assert "your own balancer, with least-requests routing" in advice["summary"]
    assert advice["spec"] == {"scheduler": {"policy": "tie"}, "replicas": 2}


def runs_of(lengths=(1, 1), routing="random", **runs):
    """Each policy's runs, as the latencies of their requests. Half of a latency is queueing."""

    def outcome(latency):
        seconds, sizes = np.array(latency, float), np.resize(lengths, len(latency))
        return Outcome(0 * seconds, seconds / 2, seconds, sizes, sizes, seconds / 2)

    return {Setup(name, routing): list(map(outcome, each)) for name, each in runs.items()}


def judged(*lengths, **runs):
    return judge(runs_of(*lengths, **runs))


@pytest.mark.parametrize(
    ("ours", "result"),
    [
        ([[8, 8], [8.1, 8.1], [7.9, 7.9]], "gain"),
        ([[4, 4], [12, 12], [8, 8]], "within-noise"),
        ([[9.8, 9.8]] * 3, "baseline-as-good"),
        ([[8] * 100], "gain"),
        ([[1] * 10 + [10] * 90], "within-noise"),
    ],
)
def test_a_gain_must_be_worthwhile_and_stand_out_of_the_noise(ours, result):
    verdict = judged(fcfs=[[10] * len(run) for run in ours], tie=ours)
    advice = Recommendation(verdict, Settings(), 1, "this load", []).as_json()
    assert advice["result"] == result
    assert ("within the noise" in advice["summary"]) == (result == "within-noise")


def test_a_gain_per_token_alone_is_told_with_its_price_in_mean_latency():
    verdict = judged((1, 100), fcfs=[[10, 10]] * 2, tie=[[10, 10]] * 2, latency=[[2, 30]] * 2)
    advice = Recommendation(verdict, Settings(), 1, "this load", []).as_json()
    assert (advice["measure"], advice["flags"]) == ("mean_per_token_s", ["--policy=latency"])
    for words in (
        "Use TIE only if per-token latency matters most",
        "Worse than with FCFS: mean latency goes from 10.0 to 16.0 s",
        "the longest wait goes from 5.00 to 15.0 s",
        "throughput goes from 10.1 to 3.37 tokens a second",
        "add --max-wait-seconds",
    ):
        assert words in advice["summary"]


def test_the_default_policy_is_kept_when_another_is_barely_ahead():
    assert judged(fcfs=[[9, 9]], tie=[[5, 5]], sept=[[4.95, 4.95]]).main.tie.policy == "tie"
