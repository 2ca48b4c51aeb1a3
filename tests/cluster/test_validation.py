import json

import pytest

from tests.cluster.rig.cluster import STAND_INS, Model
from tests.operator.specs import BAD, GOOD, MODEL


@pytest.fixture(scope="module")
def submit(rig):
    rig.install(STAND_INS)
    manifest = Model(rig, "default").manifest()
    query = {"dryRun": "All", "fieldValidation": "Strict"}
    return lambda spec: rig.request(
        "POST", "tieinferences", "default", json=manifest | {"spec": spec}, params=query
    )


@pytest.mark.parametrize(("field", "spec"), BAD, ids=[field for field, _ in BAD])
def test_the_api_server_refuses_and_names_the_field(submit, field, spec):
    answer = submit(spec)
    assert answer.status_code in (400, 422)
    assert field in answer.json()["message"]


@pytest.mark.parametrize("spec", GOOD)
def test_the_api_server_accepts(submit, spec):
    answer = submit(spec)
    assert answer.ok, answer.text


def test_kubectl_apply_shows_the_refusal(rig, submit):
    manifest = Model(rig, "default").manifest(**MODEL, engine={"extraArgs": ["--port=1"]})
    done = rig.run("kubectl", "apply", "-f", "-", stdin=json.dumps(manifest), check=False)
    assert done.returncode == 1
    assert "spec.engine.extraArgs[0]" in done.stderr
    assert "the operator owns this flag" in done.stderr
