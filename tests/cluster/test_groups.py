"""Replicas of several nodes, under LeaderWorkerSet's real controller."""

import signal
from contextlib import ExitStack

import pytest

from tests.cluster.rig.cluster import STAND_INS, Model, call, metric, names
from tests.cluster.rig.images import HUB_MODEL
from tests.cluster.rig.leader_worker_set import leader_worker_set
from tests.cluster.rig.node import GPU, GPUS
from tests.cluster.rig.traffic import ask
from tests.support.adapters import LORA_FLAGS, adapter
from tests.support.needs import CACHE, cached
from tests.support.waiting import eventually, throughout
from tie_operator.rendering._installation import Installation

TWO_NODES = {"nodes": 2}
START_SECONDS = 400


@pytest.fixture(scope="module")
def install(rig, tmp_path_factory):
    """Call it to have LeaderWorkerSet, until the end of this file."""
    with ExitStack() as stack:

        def once():
            if not rig.request("GET", "leaderworkersets").ok:
                stack.enter_context(leader_worker_set(rig, tmp_path_factory.mktemp("lws")))

        yield once


def uids(pods):
    return {pod["metadata"]["uid"] for pod in pods}


def until_serving_without(old, model):
    def moved():
        assert model.endpoints(), "some replica serves at every moment"
        return not old & uids(model.pods()) and model.condition("Ready").get("status") == "True"

    eventually(moved, 180)


def test_a_model_moves_to_two_nodes_and_back_and_keeps_serving(cluster, model, install):
    old = uids(eventually(model.apply().wait().endpoints))
    model.patch(engine=TWO_NODES)
    assert "kubernetes-sigs/lws" in model.wait("NoLeaderWorkerSet").condition("Ready")["message"]
    assert uids(model.endpoints()) == old
    Model(cluster, model.namespace, "other").apply(engine={"gpus": 0}).wait()

    install()
    until_serving_without(old, model)
    [leader], [worker] = model.pods(), model.workers()
    assert uids(model.endpoints()) == uids([leader])
    assert "tie-sidecar" in cluster.node.running(leader).containers
    assert "tie-sidecar" not in cluster.node.running(worker).containers
    eventually(lambda: model.child("deployments") is None)

    model.patch(engine={"maxNumSeqs": 8})
    until_serving_without(uids([leader]), model)

    old = uids(model.pods())
    model.patch(engine={"nodes": 1})
    until_serving_without(old, model)
    eventually(lambda: not model.workers() and not cluster.list("leaderworkersets"))


def test_scaling_and_the_budget_count_whole_groups(cluster, model, install):
    install()
    model.apply(engine=TWO_NODES).wait()
    model.kubectl("scale", "tie/model", "--replicas=2")
    model.wait()
    scale = cluster.get("tieinferences", model.namespace, "model/scale")["status"]
    assert scale["replicas"] == model.get()["status"]["readyReplicas"] == 2
    selected = cluster.list("pods", model.namespace, labelSelector=scale["selector"])
    assert len(selected) == len(model.workers()) == 2
    assert not names(selected) & names(model.workers())

    def budget():
        return model.child("poddisruptionbudgets")["status"]

    eventually(lambda: (budget()["expectedPods"], budget()["disruptionsAllowed"]) == (4, 1))

    model.patch(autoscaling={"maxReplicas": 8, "scaleDownSeconds": 900})
    model.press(arriving=8000)
    eventually(lambda: model.scaling.get("wantedReplicas", 0) > 2)
    assert model.scaling["grantedReplicas"] == GPUS // 2
    eventually(lambda: metric(cluster.leader(), 8080, "tie_operator_gpus_used", resource=GPU) == 4)

    # Every GPU is taken, so one group must make room for its successor.
    old = uids(model.pods())
    model.patch(engine={"maxNumSeqs": 8})
    until_serving_without(old, model)


def test_a_group_restarts_for_vllm_and_not_for_the_sidecar(cluster, model, install):
    install()
    [leader], [worker] = model.apply(engine=TWO_NODES).wait().pods(), model.workers()
    ours, theirs = (cluster.node.running(pod).containers for pod in (leader, worker))

    def restarts():
        return ours["vllm"].restarts, theirs["vllm"].restarts

    ours["tie-sidecar"].container.signal(signal.SIGKILL)
    eventually(lambda: model.pods()[0]["status"]["initContainerStatuses"][1]["restartCount"])
    throughout(2, lambda: "deletionTimestamp" not in model.pods()[0]["metadata"])
    assert restarts() == (0, 0)

    for count, containers in enumerate((theirs, ours), start=1):
        containers["vllm"].container.signal(signal.SIGKILL)
        eventually(lambda n=count: restarts() == (n, n) and theirs["vllm"].ready)
    assert uids(model.wait().pods() + model.workers()) == uids([leader, worker])

    # A worker that is evicted stays until its leader has drained.
    call(leader, 8000, "/busy", "PUT", data="1")
    model.kubectl("delete", "pod", worker["metadata"]["name"], "--wait=false")
    eventually(lambda: "a worker is stopping" in ours["vllm"].container.log.read_text())
    eventually(lambda: model.get()["status"]["readyReplicas"] == 0)
    throughout(1, lambda: call(leader, 8000, "/ping").ok and call(worker, 8000, "/health").ok)
    call(leader, 8000, "/busy", "PUT", data="0")
    eventually(lambda: uids(model.workers()) - uids([worker]))
    assert uids(model.wait().pods()) == uids([leader])


def test_two_ranks_of_real_vllm_outlive_a_bad_adapter(cluster, new_namespace, install, tmp_path):
    cached("models/replay")
    install()
    cluster.install(STAND_INS)
    model = Model(cluster, new_namespace())
    cluster.claim(model.namespace, "models", CACHE / "models")
    adapter(tmp_path / "good")
    (adapter(tmp_path / "bad") / "adapter_model.safetensors").write_text("damaged")
    cluster.claim(model.namespace, "adapters", tmp_path)
    good, bad = (
        {"name": name, "claim": {"name": "adapters", "path": name}} for name in ("good", "bad")
    )
    env = [
        {"name": "VLLM_HOST_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}},
        {"name": "GLOO_SOCKET_IFNAME", "value": "eth0"},
        {"name": "VLLM_ENABLE_V1_MULTIPROCESSING", "value": "1"},
        {"name": "VLLM_CPU_OMP_THREADS_BIND", "value": "nobind"},
    ]
    engine = {"gpus": 0, "image": Installation.cpu_engine_image, "maxModelLen": 512, "env": env}
    a_layer_each = ["--load-format=dummy", '--hf-overrides={"num_hidden_layers": 2}']
    replay = {"name": HUB_MODEL, "claim": {"name": "models", "path": "replay"}}
    model.apply(
        model=replay | {"adapters": [good]},
        engine=TWO_NODES | engine | {"extraArgs": [*a_layer_each, *LORA_FLAGS]},
        sidecar={"image": Installation.sidecar_image},
    ).wait(timeout=START_SECONDS)
    [leader] = eventually(model.endpoints)
    eventually(lambda: not metric(leader, 8000, "tie_engine_fallback"))
    model.patch(model={"adapters": [good, bad]})
    model.wait("AdapterFailed", "AdaptersLoaded")
    assert "bad was rejected" in model.condition("Degraded")["message"]
    ask(leader, "Good morning.", 5)
    request = {"model": "good", "prompt": "Hi", "max_tokens": 2}
    assert call(leader, 8000, "/v1/completions", "POST", json=request).ok
    eventually(lambda: metric(leader, 9400, "tie_admissions_total") == 2)
    [worker] = model.workers()
    assert "headless" in cluster.node.running(worker).containers["vllm"].container.log.read_text()
