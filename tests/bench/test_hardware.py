"""`tie bench simulate --gpu`, on AIConfigurator's own tables."""

import argparse
import json
import sys

import pytest

from tie._errors import TieError
from tie.bench import _gpus, _hardware, _running_engine
from tie.cli.bench import _engine_options
from tie.scheduling.cost._model import Limits

SMALL = ("--gpu=a100_sxm", "--model=Qwen/Qwen3-8B")


def engine(*flags):
    parser = argparse.ArgumentParser()
    _engine_options.add_arguments(parser)
    return _engine_options.engine(parser.parse_args(flags))


@pytest.fixture
def log(tmp_path):
    rows = ({"length": 20 + 7 * (n % 9), "prompt_tokens": 100 + 300 * (n % 7)} for n in range(40))
    (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    return path


def test_a_log_is_simulated_on_named_hardware(tie, log):
    flags = ("--gpu=a30", "--model=meta-llama/Llama-3.1-8B-Instruct", "--step-tokens=128")
    out = " ".join(tie("bench", "simulate", log, *flags, "--seeds=1").split())
    assert "128 slots" in out and "128 tokens a step" in out
    assert "timings of a100_sxm, scaled to the published figures of a30" in out


def test_the_costs_are_near_what_the_models_size_implies():
    """Qwen3-8B has 15 GB of weights in its products, and 147 kB of KV cache a token."""
    model, gpu = engine(*SMALL), _gpus.named("a100_sxm")
    assert 1 < model.costs.step / (15e9 / gpu.bandwidth) < 2
    assert 1 < model.costs.prompt_token / (14e9 / gpu.flops) < 2
    assert 1 < model.costs.context / (147e3 / gpu.bandwidth) < 2
    assert 0.5 < model.limits.kv_tokens * 147e3 / (gpu.memory - 16e9) < 1
    for step in [(1, 0, 500, 0), (64, 0, 200_000, 0), (32, 2000, 40_000, 8e6)]:
        assert model.costs.of(1, *step) == pytest.approx(model.step_seconds(*step), rel=0.2)


def test_tensor_parallelism_shortens_steps_and_enlarges_the_cache():
    one, two = engine(*SMALL), engine(*SMALL, "--tensor-parallel-size=2")
    assert two.costs.step < 0.8 * one.costs.step
    assert two.limits.kv_tokens > 2 * one.limits.kv_tokens


def test_an_untimed_gpu_decodes_as_its_bandwidth_says_and_reads_as_its_arithmetic_says():
    timed, scaled = (
        _hardware.engine(gpu, "Qwen/Qwen3-8B", 1, Limits(8, 20_000, 2048)).step_seconds
        for gpu in ("a100_sxm", "rtx_3090")
    )
    assert scaled(1, 0, 500, 0) / timed(1, 0, 500, 0) == pytest.approx(2039 / 936)
    assert 3 < scaled(1, 2000, 0, 2e6) / timed(1, 2000, 0, 2e6) < 312 / 71


def test_flags_overrule_the_hardware():
    model = engine(*SMALL, "--kv-tokens=5000", "--context-ms=2", "--prompt-context-ms=0.5")
    assert (model.limits.kv_tokens, model.step_seconds) == (5000, None)
    assert model.costs[3:] == pytest.approx((2e-6, 5e-7))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--gpu=h9", SMALL[1]], "These are: .*h100_sxm.*rtx_4090"),
        ([SMALL[0], "--model=nobody/nothing"], "one of these: .*Qwen/Qwen3-32B"),
        ([SMALL[0]], "both --gpu and --model"),
        (["--tensor-parallel-size=2"], "both --gpu and --model"),
        ([*SMALL, "--sidecar=127.0.0.1:9400"], "give one of them"),
        ([*SMALL, "--tensor-parallel-size=3"], "should be divisible"),
        (["--gpu=a30", "--model=Qwen/Qwen3-32B"], "Raise --tensor-parallel-size"),
    ],
)
def test_bad_hardware_is_refused(flags, message):
    with pytest.raises(TieError, match=message):
        engine(*flags)


def test_without_the_extra_it_says_how_to_install_it(tie, log, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiconfigurator_core", None)
    _gpus._all.cache_clear()
    assert 'pip install ".[hardware]"' in tie("bench", "simulate", log, *SMALL, status=2)


def test_a_sidecar_without_context_costs_is_still_read(monkeypatch):
    costs = {f"{name}_cost_seconds": 0.01 for name in ("step", "sequence", "prompt_token")}
    gauges = costs | {"slots": 8, "kv_tokens": 900, "step_tokens": 64}
    text = "".join(f"tie_{name} {value}\n" for name, value in gauges.items())
    monkeypatch.setattr("tie.bench._local.get", lambda _: text)
    assert _running_engine.measured("127.0.0.1:9400")[1] == (0.01, 0.01, 0.01, 0, 0)
