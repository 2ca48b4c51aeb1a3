"""Each release's plug-in and sidecar with today's other half, over real gRPC."""

import json
import os
import subprocess
import sys

import pytest
import yaml

from scripts.release.running import sidecar
from tests.compatibility.burst import REQUESTS, SHORTEST_FIRST
from tests.compatibility.recorded import each_release
from tests.support.needs import ROOT
from tie.bench._local import metric

pytestmark = each_release


def python(env, *words):
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("older", ["plug-in", "sidecar"])
def test_the_shortest_go_first_and_none_is_lost(
    older, released, encoder_dir, replay_model, socket_path, tmp_path
):
    envs = {"plug-in": dict(os.environ), "sidecar": dict(os.environ), older: released}
    python(envs["plug-in"], "-m", "tie.cli", "install-plugin", tmp_path)
    engine = os.environ | {"PYTHONPATH": str(tmp_path), "TIE_SOCKET": str(socket_path)}
    with sidecar(socket_path, envs["sidecar"] | {"TIE_ENCODER": str(encoder_dir)}) as url:
        printed = python(engine, "-m", "tests.compatibility.burst", replay_model, url)
        picked = metric(url, "tie_admissions_total", order="sidecar")
        heard = metric(url, "tie_generated_tokens_total")

    result = json.loads(printed.splitlines()[-1])
    lengths = {name: length for name, (_, length) in REQUESTS.items()}
    assert result["plugin"].startswith(str(tmp_path))
    for run in result["runs"]:
        assert run["admitted"] == run["finished"] == ["first", *SHORTEST_FIRST]
        assert run["tokens"] == lengths
    assert picked >= len(result["runs"]) * len(SHORTEST_FIRST)
    assert heard == len(result["runs"]) * sum(lengths.values())


def test_a_pinned_sidecar_takes_the_arguments_of_todays_operator(released, stored, tie):
    """`sidecar.image` may name a release, so a spec that it knew must lead to no newer flag."""
    objects = yaml.safe_load_all(tie("render", stored / "inferences.yaml"))
    pods = [each["spec"]["template"]["spec"] for each in objects if each["kind"] == "Deployment"]
    containers = [container for pod in pods for container in pod["initContainers"]]
    parse = "import sys, tie.cli._main as cli; print(cli._parse(sys.argv[1:], sys.argv[1]).run)"
    for container in containers:
        _, *words = container["command"] + container.get("args", [])
        assert "function run" in python(released, "-c", parse, *words)
    assert any("sidecar" in container["command"] for container in containers)
