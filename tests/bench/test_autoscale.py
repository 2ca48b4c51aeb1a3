import json
import random
from types import SimpleNamespace

import numpy as np
import pytest

from tie.bench.autoscale._run import simulate
from tie.bench.autoscale._scalers import Fixed, Hpa, InFlight
from tie.bench.autoscale._scenarios import (
    CHAT_POD,
    PATTERNS,
    REPLICA_RATE,
    Scenario,
    from_pattern,
    from_trace,
)
from tie.cli._main import main
from tie.cli.bench._autoscale import _SCENARIOS
from tie.simulator._workload import Workload
from tie_operator.resource._spec import Autoscaling


def test_requests_wait_for_a_slot():
    count = 2 * CHAT_POD.limits.slots + 1
    ten_seconds_each = Workload([300] * count, [0] * count, [2048] * count)
    burst = Scenario("", CHAT_POD, ten_seconds_each, [0] * count, None, np.ones(3600))
    run = simulate(burst, Fixed(), initial=1, start_seconds=120, seed=0)
    assert run.waits.tolist() == pytest.approx([0] * 64 + [10] * 64 + [20])
    assert run.gpu_hours == 1


@pytest.mark.parametrize(
    ("waiting", "current", "replicas"),
    [([20, 20], 2, 4), ([10, 11], 2, 2), ([900, 900], 2, 6), ([20, 20], 5, 5), ([0, 0], 2, 2)],
    ids=["proportional", "tolerance", "rate limit", "loading pods count", "window"],
)
def test_the_hpa_follows_its_documented_rule(waiting, current, replicas):
    hpa = Hpa(Autoscaling(maxReplicas=16), current, target=10)
    pods = [SimpleNamespace(engine=SimpleNamespace(waiting=range(count))) for count in waiting]
    assert hpa.replicas(pods, current, now=15) == replicas


@pytest.mark.parametrize(
    ("later", "replicas"),
    [([30] * 30, 3), ([100] * 6, 10), ([100] * 6 + [0] * 60, 10), ([0] * 60, 1)],
    ids=["a minute's average", "panic", "no scale-down in a panic", "down"],
)
def test_the_in_flight_scaler_follows_knatives_rule(later, replicas):
    scaler, current = InFlight(Autoscaling(maxReplicas=16, scaleDownSeconds=0), 2, target=10), 2
    for now, requests in enumerate([20] * 60 + later):
        pods = [SimpleNamespace(engine=SimpleNamespace(unfinished=requests / 2))] * 2
        current = scaler.replicas(pods, current, now)
    assert current == replicas


def test_the_shift_triples_the_work_at_a_constant_request_rate():
    scenario = from_pattern("shift", seed=0)
    arrivals, lengths = np.array(scenario.arrivals), np.array(scenario.workload.lengths)
    early, late = arrivals < 900, arrivals >= 2700
    assert late.sum() == pytest.approx(early.sum(), rel=0.05)
    assert lengths[early].sum() / 900 == pytest.approx(2 * REPLICA_RATE, rel=0.06)
    assert lengths[late].sum() / 900 == pytest.approx(6 * REPLICA_RATE, rel=0.06)


def test_a_trace_is_replayed_as_recorded():
    scenario = from_trace("", [0, 100, 1199, 700], [1, 2, 3, 4], [900, 20, 800, 10])
    assert scenario.arrivals == [0, 100, 700, 1199]
    assert scenario.workload.lengths == [1, 2, 4, 3]
    assert scenario.workload.prompt_tokens == [900, 20, 10, 800]
    assert scenario.load.mean() == pytest.approx(4, rel=0.02)


@pytest.mark.slow
def test_the_command_halves_the_in_flight_scalers_wait_at_the_least_cost(tmp_path, capsys):
    assert tuple(PATTERNS) == _SCENARIOS
    plot = tmp_path / "plot.png"
    assert main(["bench", "autoscale", "--scenario=shift", "--json", f"--plot={plot}"]) == 0
    tie, hpa, fixed, in_flight = rows = json.loads(capsys.readouterr().out)
    assert [row["policy"] for row in rows] == ["tie", "hpa", "fixed", "in-flight"]
    assert hpa["p90_wait_s"] == min(each["p90_wait_s"] for each in hpa["sweep"])
    assert tie["p90_wait_s"] <= min(in_flight["p90_wait_s"] / 2, CHAT_POD.costs.step)
    assert tie["gpu_hours"] <= min(row["gpu_hours"] for row in (hpa, fixed, in_flight))
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_with_an_objective_the_rivals_are_tuned_to_the_same_attainment(tie, tmp_path):
    rng = random.Random(0)
    rows = (f"{rng.uniform(0, 620):.2f},{rng.choice([100, 2000])},8" for _ in range(400))
    (path := tmp_path / "log.csv").write_text("\n".join(["arrival,prompt_tokens,length", *rows]))
    engine = ("--step-ms=200", "--prefill-token-ms=2", "--start-seconds=20", "--max-replicas=6")
    objective = ("--ttft-seconds=15", "--tpot-seconds=1", f"--plot={tmp_path / 'plot.png'}")
    ours, *rivals = tie("bench", "autoscale", "--trace", path, *engine, *objective, "--json")
    assert [row["policy"] for row in rivals] == ["in-flight", "in-flight on TIE"]
    assert ours["met"] > 0.85 and ours["gpu_hours"] < 5 * 620 / 3600
    assert all(row["met"] >= ours["met"] and row["target"] > 0 for row in rivals)
