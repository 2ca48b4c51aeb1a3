"""`tie bench simulate` with an objective."""

import json
import random

import pytest

from tie.bench._capacity import Server, Trial
from tie.cli import _options
from tie.cli._main import _parse
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._job import EngineModel
from tie.simulator._workload import Workload
from tie_operator.resource._spec import Spec


@pytest.fixture
def log(tmp_path):
    """Long prompts stall short answers. The rows are not in order of arrival."""
    rng = random.Random(0)
    rows = [
        {"prompt_tokens": rng.choice([200, 4000]), "length": 12, "arrival": rng.uniform(0, 30)}
        for _ in range(150)
    ]
    (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    return path


def test_the_search_finds_the_rate_and_the_replicas_that_arithmetic_gives():
    """One slot, and a second for each request, of which none may wait."""
    engine = EngineModel(Limits(1), StepCosts(0.1, 0, 0))
    trial = Trial(Workload([10] * 200, [1] * 200, [99] * 200), engine, Objective(0.11), range(200))
    assert trial.highest_rate(Server(), guess=0.3) == pytest.approx(1, rel=0.02)
    assert trial.fewest_replicas(Server(), rate=4.5, guess=2, most=9) == 5
    assert trial.fewest_replicas(Server(), rate=4.5, guess=2, most=4) is None


def test_it_gives_the_rate_the_gpus_and_settings_that_are_accepted(tie, log, tmp_path):
    objective = ("--ttft-seconds=2", "--tpot-seconds=0.04")
    stock, tuned, ours = tie("bench", "simulate", log, *objective, "--json")
    assert stock["requests_per_s"] < tuned["requests_per_s"] < ours["requests_per_s"]
    assert stock["gpus"] > tuned["gpus"] >= ours["gpus"] > 1
    assert tuned["step_tokens"] < stock["step_tokens"] == 8192
    verdict = ours["verdict"]
    assert verdict["result"] == "gain" and "too hopeful" in " ".join(verdict["assumptions"])
    given = _options.settings(_parse(["serve", "MODEL", *verdict["flags"]], "serve"))
    assert given == Settings(ttft_seconds=2, tpot_seconds=0.04)
    spec = Spec.model_validate({"model": {"name": "a/b"}, **verdict["spec"]})
    assert (spec.objectives.tpot_seconds, spec.replicas) == (0.04, ours["replicas"])


def test_an_objective_that_no_count_meets_is_called_so(tie, log, tmp_path):
    plot = tmp_path / "plot.png"
    out = tie("bench", "simulate", log, "--requests=40", "--tpot-seconds=0.01", f"--plot={plot}")
    assert "No number of replicas" in out and "100% get their answer too" in " ".join(out.split())
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--attainment=0.99"], "needs an objective"),
        (["--ttft-seconds=1", "--replicas=2"], "leave out --replicas"),
        (["--ttft-seconds=0"], "ttft-seconds must be above 0"),
        (["--conversations=2"], "--column conversation=NAME"),
    ],
)
def test_flags_that_cannot_apply_are_refused(tie, log, words, message):
    assert message in tie("bench", "simulate", log, *words, status=2)
