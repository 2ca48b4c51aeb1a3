"""Each release's plug-in, sidecar and picker with today's other half."""

import json
import os
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
import yaml

from scripts.release import room
from scripts.release.endpoint import endpoint
from scripts.release.running import NO_PREDICTOR, picker, sidecar
from tests.compatibility.burst import REQUESTS, SHORTEST_FIRST
from tests.compatibility.recorded import ROUTED, each_release, tie_commands
from tests.support.executor import STARTUP
from tests.support.needs import ROOT
from tests.support.waiting import eventually
from tie.bench._local import free_port, get, metric


def python(env, *words):
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


@pytest.mark.slow
@each_release
@pytest.mark.parametrize("older", ["plug-in", "sidecar"])
def test_the_shortest_go_first_and_none_is_lost(
    older, released, encoder_dir, replay_model, socket_path, tmp_path
):
    envs = {"plug-in": dict(os.environ), "sidecar": dict(os.environ), older: released}
    python(envs["plug-in"], "-m", "tie.cli", "install-plugin", tmp_path)
    path = os.pathsep.join(map(str, [tmp_path, STARTUP]))
    engine = os.environ | {"PYTHONPATH": path, "TIE_SOCKET": str(socket_path)}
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


@pytest.mark.slow
@pytest.mark.parametrize("release", ROUTED, scope="module")
@pytest.mark.parametrize("older", ["picker", "sidecar"])
def test_a_picker_and_a_sidecar_understand_each_other(older, released, socket_path):
    envs = {"picker": os.environ, "sidecar": os.environ, older: released}
    with (
        endpoint() as vllm,
        sidecar(socket_path, envs["sidecar"], NO_PREDICTOR) as url,
        room.engine(socket_path) as serve,
    ):
        replica = f"{urlsplit(vllm).netloc}:{urlsplit(url).port}"
        with picker(replica, free_port(), envs["picker"]) as picker_url:

            def knows_the_costs():
                return json.loads(get(f"{picker_url}/pressure"))["waiting_seconds"] is not None

            # A sidecar that has understood the picker keeps a share for it.
            eventually(lambda: room.ask(url, since=None)["share"] < 0.9)
            assert not knows_the_costs()
            # The first answer with costs has a finish too.
            serve()
            eventually(knows_the_costs)


@each_release
def test_a_pinned_image_takes_the_arguments_of_todays_operator(released, stored, tie):
    """A spec may name a release's image, so a spec that it knew must lead to no newer flag."""
    commands = tie_commands(yaml.safe_load_all(tie("render", stored / "inferences.yaml")))
    parse = "import sys, tie.cli._main as cli; print(cli._parse(sys.argv[1:], sys.argv[1]).run)"
    for words in set(map(tuple, commands)):
        assert "function run" in python(released, "-c", parse, *words)
