"""TIE as users get it: in fresh environments outside the checkout, one extra at a time."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import ROOT, need
from tests.support.sidecar import RunningSidecar
from tie.cli._main import main

pytestmark = pytest.mark.slow

UV = Path(sys.executable).with_name("uv")


def run(*command, cwd, check=True, **env):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | env, capture_output=True, text=True
    )
    assert not check or done.returncode == 0, done.stderr
    return done


def install(folder, *requirements):
    need(UV.exists(), "uv is missing: run `make setup`")
    run(UV, "venv", "--python", sys.executable, "venv", cwd=folder)
    done = run(UV, "pip", "install", "--python", "venv", *requirements, cwd=folder, check=False)
    need("Failed to fetch" not in done.stderr, "the package index cannot be reached")
    assert done.returncode == 0, done.stderr
    return folder / "venv/bin"


def pinned(requirement):
    return "--constraint", ROOT / "constraints.txt", requirement


def test_the_operator_extra_from_git_renders_without_torch(tmp_path):
    need((ROOT / ".git").exists(), "this is not a git checkout")
    bin_ = install(tmp_path, *pinned(f"tie-scheduler[operator] @ git+{ROOT.as_uri()}"))
    rendered = run(bin_ / "tie", "render", ROOT / "manifests/tieinference.yaml", cwd=tmp_path)
    assert "kind: Deployment" in rendered.stdout
    assert not list(tmp_path.glob("venv/lib/*/site-packages/torch"))
    for words in (["predict", ROOT / "README.md"], ["serve", "model"], ["sidecar"]):
        refused = run(bin_ / "tie", *words, cwd=tmp_path, check=False)
        assert refused.returncode == 2
        assert 'pip install ".[sidecar]"' in refused.stderr
        assert 'without torch: pip install ".[serve]"' in refused.stderr


def test_the_sidecar_extra_from_a_wheel_predicts_with_the_shipped_predictor(tmp_path, encoder_dir):
    need(UV.exists(), "uv is missing: run `make setup`")
    run(UV, "build", "--wheel", "--out-dir", tmp_path, ROOT, cwd=tmp_path)
    bin_ = install(tmp_path, *pinned(f"{next(tmp_path.glob('*.whl'))}[sidecar]"))
    (tmp_path / "prompts.txt").write_text("Is ice cold? Yes or no.\nWrite a long essay on Rome.\n")
    words = ["predict", "prompts.txt", "--json", "--encoder", encoder_dir]
    short, long = map(json.loads, run(bin_ / "tie", *words, cwd=tmp_path).stdout.splitlines())
    assert short["expected"] < long["expected"]
    assert "pip install vllm" in run(bin_ / "tie", "serve", "m", cwd=tmp_path, check=False).stderr


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest grpcio has no wheel for this")
def test_the_copied_plugin_works_on_the_oldest_libraries_that_vllm_allows(tmp_path, socket_path):
    oldest = "grpcio==1.63.2", "protobuf==5.29.6", "prometheus-client==0.18.0", "starlette==1.0.1"
    bin_ = install(tmp_path, *oldest)
    assert main(["install-plugin", str(tmp_path / "plugin")]) == 0
    program = """
import pathlib, sys, time
from unittest.mock import Mock
from tie.engine import _link, _metrics, _rejections, _reporter, _request_tracker, _steps
from tie_proto.v1 import scheduler_pb2 as pb
tracker = _request_tracker.RequestTracker()
for length in (90, 9):
    sizes = {"max_tokens": 99, "num_prompt_tokens": 2, "num_output_tokens": 0}
    sizes |= {"prompt_token_ids": [1, 2], "lora_request": None, "trace_headers": None}
    sizes |= {"session_id": None}
    request = Mock(sampling_params=Mock(ignore_eos=False), text=f"length {length}", **sizes)
    tracker.arrive(request, 0)
steps, rejections = _steps.StepLog(), _rejections.Rejections(0)
hello = pb.Hello(slots=1, step_tokens=99)
reporter = _reporter.Reporter(hello, tracker, steps, rejections, lambda r: r.text, lambda: 0, 1)
with _metrics.published():
    link = _link.SidecarLink(pathlib.Path(sys.argv[1]), reporter, _metrics.FallbackMetrics(0))
    for _ in range(1200):
        if link.advice().picks == (2, 1):
            break
        time.sleep(0.05)
    print(link.advice().picks)
    link.close()
"""
    with RunningSidecar(socket_path):
        done = run(bin_ / "python", "-c", program, socket_path, cwd=tmp_path, PYTHONPATH="plugin")
    assert done.stdout == "(2, 1)\n"
