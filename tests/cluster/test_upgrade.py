"""From a release's chart, operator, plug-in and sidecar to today's chart, around real vLLM."""

import pytest

from scripts.release.history import RECORDINGS
from tests.cluster.rig.cluster import Model, metric
from tests.cluster.rig.images import HUB_MODEL
from tests.cluster.rig.node import GPU
from tests.cluster.rig.released import add_image
from tests.cluster.rig.traffic import Clients
from tests.compatibility.recorded import each_release, source
from tests.support.needs import CACHE, cached
from tests.support.waiting import eventually

pytestmark = [pytest.mark.slow, each_release]

START_SECONDS = 400
VALUES = {"replicas": 1, "gpuBudget": {"limits": {GPU: 2}}}
SPEC = {
    "model": {
        "name": "replay",
        "servedName": HUB_MODEL,
        "claim": {"name": "models", "path": "replay"},
    },
    "engine": {"maxNumSeqs": 4, "maxModelLen": 4096, "drainSeconds": 10},
    "scheduler": {"maxWaitSeconds": 300},
}
AUTOSCALING = {"maxReplicas": 2, "targetQueueSeconds": 1, "scaleDownSeconds": 900}


def test_a_released_pod_serves_on_and_is_scaled(release, cluster, new_namespace, tmp_path):
    for name in ("replay", "encoder"):
        cached(f"models/{name}")
    tree = source(release, tmp_path)
    add_image(cluster.node, release, tree)
    cluster.install(VALUES | {"image": {"tag": release}}, tree / "charts/tie")
    model = Model(cluster, new_namespace())
    cluster.claim(model.namespace, "models", CACHE / "models")
    [pod] = model.apply(**SPEC).wait(timeout=START_SECONDS).pods()
    template = model.child("deployments")["spec"]["template"]
    assert {each["image"] for each in pod["spec"]["initContainers"]} == {f"tie-scheduler:{release}"}
    eventually(lambda: not metric(pod, 8000, "tie_engine_fallback"))

    with Clients(model, count=1, tokens=4, keep_alive=False, pause=1) as trickle:
        cluster.install(VALUES)
        model.wait("OperatorUpgraded", "UpToDate")
    assert trickle.answers
    cluster.kubectl(
        "apply", "--dry-run=server", "-f", RECORDINGS / release / "stored/inferences.yaml"
    )

    # The decision is what counts, so the quota spares this machine a second vLLM.
    hard = {"hard": {"pods": "1"}}
    cluster.create("resourcequotas", model.namespace, {"metadata": {"name": "one"}, "spec": hard})
    assert model.child("deployments")["spec"]["replicas"] == 1
    with Clients(model, count=12, tokens=40, keep_alive=False):
        model.patch(autoscaling=AUTOSCALING)
        eventually(lambda: model.child("deployments")["spec"]["replicas"] == 2)
        eventually(lambda: model.scaling.get("wantedReplicas") == 2)
        eventually(lambda: metric(pod, 9400, "tie_admissions_total", order="sidecar"))

    [now] = model.pods()
    assert now["metadata"]["uid"] == pod["metadata"]["uid"]
    assert not any(each.restarts for each in cluster.node.running(pod).containers.values())
    assert model.child("deployments")["spec"]["template"] == template
