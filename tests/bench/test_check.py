"""`tie bench check`. `tests/engine/test_emulated_gpu.py` sends its traffic to real vLLM."""

import numpy as np
import pytest

from tie.bench import _check, _check_report
from tie.scheduling._settings import Settings
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._job import EngineModel
from tie.simulator._outcome import Outcome


def test_a_faster_engine_gets_more_requests_in_the_same_time():
    slow, fast = (
        _check.sized(EngineModel(Limits(64), StepCosts().times(factor)), 4096, 30)[1.5]
        for factor in (2, 1)
    )
    assert len(fast.bodies) == pytest.approx(2 * len(slow.bodies), abs=2)
    assert fast.arrivals[-1] == pytest.approx(30, rel=0.2)


def test_requests_fit_a_small_context_and_do_not_give_their_lengths_away():
    bodies, _, workload = _check.generate(500, 512, seed=1)
    assert len({body["max_tokens"] for body in bodies}) == 1
    assert max(workload.lengths) <= bodies[0]["max_tokens"] < 450 - max(workload.prompt_tokens)


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("Qwen/Qwen3-8B -tp 2 --dtype=half", "Qwen/Qwen3-8B -tp 2 --dtype half"),
        ("/home/ann/llama/ --max-num-batched-tokens 512", "llama --max-num-batched-tokens 512"),
        ("s3://ann:pw@host/llama?sig=abc --hf-token abc", "llama --hf-token ***"),
        ("m --hf_token=123 --enforce-eager", "m --hf_token *** --enforce-eager"),
        ('m --config /a/b.yaml --extra={"password":"a"}', "m --config *** --extra ***"),
        ("m --extra.secret_key abc def", "m --extra.secret_key *** ***"),
    ],
)
def test_the_report_hides_secrets_and_paths(words, shown):
    model, *flags = words.split()
    assert _check_report.without_secrets(model, flags) == shown


def test_the_report_compares_the_servers():
    def outcome(*first_token):
        first = np.array(first_token, dtype=float)
        return {1.5: Outcome(np.zeros(2), first, first + 1, np.array([9, 9]), np.array([5, 5]))}

    runs = {"stock": outcome(1, 9), "tie": outcome(1, 2)}
    lines = [*_check_report.report({"GPUs": "2 × H100"}, runs, Settings(ttft_seconds=3))]
    assert lines[0] == "- GPUs: 2 × H100"
    assert "| mean latency, s | 6.00 | 2.50 |" in lines
    assert "| met the objective | 50% | 100% |" in lines
    assert "too far apart" in lines[-2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "name a model first"),
        (["--max-num-seqs", "8", "m"], "name a model first"),
        (["m", "--api_key=abc"], "leave out --api-key"),
    ],
)
def test_bad_arguments_are_refused_before_a_server_starts(tie, words, message):
    assert message in tie("bench", "check", *words, status=2)
