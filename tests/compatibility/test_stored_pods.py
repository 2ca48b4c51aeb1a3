"""The TIEInferences and Deployments that each release left in a cluster."""

import json
import os
import re
import subprocess
import sys

import pytest
import yaml

from tests.compatibility.recorded import each_release
from tie.bench._local import free_port
from tie.cli._main import _parse
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._objects import objects
from tie_operator.rendering._revision import revision
from tie_operator.resource._inference import Inference

pytestmark = each_release
NEWER = Installation(sidecar_image="tie-scheduler:newer")


@pytest.fixture
def deployments(stored):
    return list(yaml.safe_load_all((stored / "deployments.yaml").read_text()))


@pytest.fixture
def pods(deployments):
    return [deployment["spec"]["template"]["spec"] for deployment in deployments]


def test_the_operator_keeps_each_template_and_selector(stored, deployments):
    bodies = yaml.safe_load_all((stored / "inferences.yaml").read_text())
    for body, old in zip(bodies, deployments, strict=True):
        inference = Inference.parse(body)
        built = objects(inference, NEWER, revision(inference, NEWER, old), replicas=1)
        [new] = [each for each in built if each["kind"] == "Deployment"]
        assert new["metadata"]["name"] == old["metadata"]["name"]
        assert new["spec"]["selector"] == old["spec"]["selector"]
        assert new["spec"]["template"] == old["spec"]["template"]


def test_the_commands_of_a_stored_template_still_parse(pods):
    """A tag that moves, such as `latest`, runs today's image under an old template."""
    for container in (each for pod in pods for each in pod["initContainers"]):
        program, command, *words = container["command"] + container.get("args", [])
        assert program == "tie"
        assert _parse([command, *words], command).run


def test_the_plugin_has_every_module_that_a_stored_template_names(pods, tie, tmp_path):
    tie("install-plugin", tmp_path)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    engine = pods[0]["containers"][0]

    def python(*words):
        """-S leaves out the installed TIE, which the vLLM image lacks."""
        command = [sys.executable, "-S", *words]
        done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    [middleware] = re.findall(r"--middleware=([\w.]+)", json.dumps(engine["args"]))
    python("-c", "from {} import {}".format(*middleware.rsplit(".", 1)))
    _, *hook, _port = engine["lifecycle"]["preStop"]["exec"]["command"]
    python(*hook, str(free_port()))
    _, _, package = engine["command"]
    assert tmp_path.joinpath(*package.split("."), "__main__.py").is_file()
