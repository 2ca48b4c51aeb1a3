import json
from types import SimpleNamespace

import numpy as np
import pytest

from tie.bench.autoscale._fleet import simulate
from tie.bench.autoscale._policies import Fixed, Hpa
from tie.bench.autoscale._scenarios import REPLICA_RATE, SCENARIOS, SLOTS, Requests
from tie.cli._bench_autoscale import _SCENARIOS
from tie.cli._main import main
from tie_operator.resource._spec import Autoscaling


def burst(count, at=0):
    """Requests that take ten seconds each."""
    lengths = np.full(count, 300.0)
    return Requests(np.full(count, at), lengths, lengths, np.full(count, 0.99))


def test_requests_wait_for_a_slot():
    run = simulate(burst(2 * SLOTS + 1), 3600, Fixed(), initial=1, start_seconds=120)
    assert run.waits.tolist() == [0] * SLOTS + [10] * SLOTS + [20]
    assert run.gpu_hours == 1


def test_a_pod_costs_while_it_loads_and_while_it_drains():
    class Script(Fixed):
        def replicas(self, ready, current, now):
            return 2 if 100 <= now <= 220 else 1

    run = simulate(burst(3 * SLOTS, at=220), 1000, Script(), initial=1, start_seconds=120)
    assert run.gpu_hours * 3600 == pytest.approx(1000 + 120 + 30)


@pytest.mark.parametrize(
    ("waiting", "current", "replicas"),
    [([20, 20], 2, 4), ([10, 11], 2, 2), ([900, 900], 2, 6), ([20, 20], 5, 5), ([0, 0], 2, 2)],
    ids=["proportional", "tolerance", "rate limit", "loading pods count", "window"],
)
def test_the_hpa_follows_its_documented_rule(waiting, current, replicas):
    hpa = Hpa(Autoscaling(maxReplicas=16), current, target=10)
    pods = [SimpleNamespace(waiting=range(count)) for count in waiting]
    assert hpa.replicas(pods, current, now=15) == replicas


def test_the_shift_triples_the_work_at_a_constant_request_rate():
    requests = SCENARIOS["shift"].requests(seed=0)
    early, late = requests.arrivals < 900, requests.arrivals >= 2700
    assert late.sum() == pytest.approx(early.sum(), rel=0.05)
    assert requests.lengths[early].sum() / 900 == pytest.approx(2 * REPLICA_RATE, rel=0.06)
    assert requests.lengths[late].sum() / 900 == pytest.approx(6 * REPLICA_RATE, rel=0.06)


def test_the_command_halves_the_best_hpas_wait_at_no_more_cost(tmp_path, capsys):
    assert tuple(SCENARIOS) == _SCENARIOS
    plot = tmp_path / "plot.png"
    assert main(["bench", "autoscale", "--scenario=shift", "--json", f"--plot={plot}"]) == 0
    tie, hpa, fixed = rows = json.loads(capsys.readouterr().out)
    assert [row["policy"] for row in rows] == ["tie", "hpa", "fixed"]
    assert hpa["p90_wait_s"] == min(each["p90_wait_s"] for each in hpa["sweep"])
    assert tie["p90_wait_s"] <= hpa["p90_wait_s"] / 2
    assert tie["gpu_hours"] <= min(hpa["gpu_hours"], fixed["gpu_hours"])
    assert plot.read_bytes().startswith(b"\x89PNG")
