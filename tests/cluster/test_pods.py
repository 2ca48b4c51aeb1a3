"""Pods that fail, and pods that are replaced."""

import json
from pathlib import Path

import pytest
from prometheus_client import CollectorRegistry, Histogram, generate_latest

from tests.cluster.rig.cluster import Model, call, metric, names
from tests.cluster.rig.node import GPUS, NAME
from tests.support.waiting import eventually, throughout
from tie_operator.rendering._adapters import ANNOTATION
from tie_operator.rendering._installation import Installation
from tie_operator.resource._inference import LABEL

HOSTNAME = "kubernetes.io/hostname"
LISTEN = "0A"
SECRET = {"name": "hub", "key": "token"}
CUDA_ERROR = "torch.OutOfMemoryError: CUDA out of memory, near the prompt 'private'"


def crashing(message):
    return {"gpus": 0, "env": [{"name": "CRASH_WITH", "value": message}]}


def test_the_condition_says_why_pods_fail(cluster, model):
    cases = {
        "Unschedulable": ("Insufficient nvidia.com/gpu", {"engine": {"gpus": GPUS + 1}}),
        "SecretMissing": ('"hub" not found', {"model": {"name": "m", "tokenSecret": SECRET}}),
        "ImagePullFailed": ("no/such:image", {"engine": {"image": "no/such:image"}}),
        "OutOfMemory": ("container vllm", {"engine": {"resources": {"limits": {"memory": "4Mi"}}}}),
        "OutOfGPUMemory": ("maxModelLen", {"engine": crashing(CUDA_ERROR)}),
        "Crashing": ("exited with code 1", {"engine": crashing("anything")}),
        "PodsRefused": ("PodSecurity", {"podTemplate": {"spec": {"hostPID": True}}}),
    }
    models = {reason: Model(cluster, model.namespace, reason.lower()) for reason in cases}
    cluster.apply(*(models[reason].manifest(**spec) for reason, (_, spec) in cases.items()))
    for reason, (detail, _) in cases.items():
        failing = models[reason].wait(reason)
        assert detail in failing.condition("Ready")["message"]
        assert failing.condition("Degraded")["status"] == "True"
        assert eventually(lambda failing=failing, reason=reason: reason in failing.events())
        assert "private" not in str(failing.get()["status"])

    model.kubectl("create", "secret", "generic", "hub", "--from-literal=token=x")
    assert models["SecretMissing"].wait().condition("Degraded")["status"] == "False"


def test_a_rollout_with_a_spare_gpu_never_empties_the_service(model):
    model.apply().wait()
    old = names(eventually(model.endpoints))
    model.patch(engine={"maxNumSeqs": 8})

    def replaced():
        serving = names(model.endpoints())
        assert serving
        return not serving & old

    eventually(replaced)


def test_a_rollout_with_no_spare_gpu_completes(model):
    model.apply(replicas=2, engine={"gpus": GPUS // 2}).wait()
    eventually(lambda: len(model.endpoints()) == 2)
    old = names(model.pods())
    model.patch(engine={"maxNumSeqs": 8})

    def replaced():
        assert model.endpoints(), "one replica serves while the other is replaced"
        return model.condition("Ready").get("status") == "True"

    eventually(replaced)
    eventually(lambda: not old & names(model.endpoints()))


def test_a_rollout_completes_past_anti_affinity_or_a_gate(cluster, model):
    """The test plays Kueue, with quota for one pod."""
    alone = {"labelSelector": {"matchLabels": {LABEL: "model"}}, "topologyKey": HOSTNAME}
    affinity = {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [alone]}}
    gated = Model(cluster, model.namespace, "gated").apply()
    model.apply(podTemplate={"spec": {"affinity": affinity}})
    old = names(model.wait().pods()) | names(gated.wait().pods())
    gated.patch(podTemplate={"spec": {"schedulingGates": [{"name": "example.com/quota"}]}})
    model.patch(engine={"maxNumSeqs": 8})
    assert not old & names(model.wait().endpoints())

    gated.wait("SchedulingGated")
    eventually(lambda: not old & names(gated.pods()))
    [name] = names(gated.pods())
    cluster.patch("pods", model.namespace, name, {"spec": {"schedulingGates": None}})
    gated.wait()


def test_a_pod_that_its_node_turns_away_is_reported(cluster, model):
    [pod] = eventually(model.apply(podTemplate={"spec": {"schedulerName": "absent"}}).pods)
    rejected = {"reason": "UnexpectedAdmissionError", "message": "Pod was rejected: no device"}
    status = {"status": {"phase": "Failed", **rejected}}
    cluster.patch("pods", model.namespace, f"{pod['metadata']['name']}/status", status)
    assert "no device" in model.wait("RejectedByNode", "Degraded").condition("Ready")["message"]


def test_a_model_whose_requests_never_wait_is_told(model):
    [pod] = model.apply().wait().pods()
    registry = CollectorRegistry()
    waits = Histogram("tie_wait_seconds", "", registry=registry)
    for seconds in [0.02] * 500 + [3]:
        waits.observe(seconds)
    call(pod, 9400, "/metrics", "PUT", data=generate_latest(registry))
    assert "maxNumSeqs" in eventually(lambda: model.events().get("NoQueue"))
    assert model.condition("Queueing")["status"] == "False"


@pytest.mark.parametrize(
    ("engine", "reason"),
    [({"image": "no/such:image"}, "ImagePullFailed"), ({"gpus": GPUS + 1}, "Unschedulable")],
    ids=["no image", "too large for any node"],
)
def test_a_bad_update_leaves_the_old_pod_serving(model, engine, reason):
    old = names(eventually(model.apply().wait().endpoints))
    model.patch(engine=engine)
    model.wait(reason)
    throughout(2, lambda: names(model.endpoints()) == old)
    assert model.condition("Available")["status"] == "True"


def test_every_pod_is_told_of_the_adapters_and_a_failure_shows(model):
    def listed(pod):
        return json.loads(pod["metadata"]["annotations"][ANNOTATION])

    [first] = model.apply(model={"name": "m", "adapters": []}).wait().pods()
    model.patch(replicas=2, model={"adapters": [{"name": "sql", "source": "hf://org/sql"}]})
    eventually(lambda: len(model.endpoints()) == 2 and all(map(listed, model.pods())))
    pods = model.pods()
    assert names([first]) < names(pods)
    model.wait("Loading", "AdaptersLoaded")

    [sql] = listed(pods[0])
    for pod, state in zip(pods, ("Loaded", "NotFound"), strict=True):
        call(pod, 8000, "/tie/adapters", "PUT", json={sql["id"]: state})
    model.wait("AdapterFailed", "Degraded").wait()
    assert "sql was not found" in model.condition("AdaptersLoaded")["message"]
    call(pods[1], 8000, "/tie/adapters", "PUT", json={sql["id"]: "Loaded"})
    model.wait("Loaded", "AdaptersLoaded")


def test_gpus_may_come_from_a_resource_claim(cluster, model):
    """More GPUs than the node offers by the other way, so asking both ways could not fit."""

    def resource(kind, **spec):
        metadata = {"name": "gpus", "namespace": model.namespace}
        return {
            "apiVersion": "resource.k8s.io/v1",
            "kind": kind,
            "metadata": metadata,
            "spec": spec,
        }

    count = 2 * GPUS
    devices = [{"name": f"gpu-{number}"} for number in range(count)]
    pool = {"name": NAME, "generation": 1, "resourceSliceCount": 1}
    request = {"name": "gpus", "exactly": {"deviceClassName": "gpus", "count": count}}
    cluster.apply(
        resource("DeviceClass"),
        resource("ResourceSlice", driver="example.com", nodeName=NAME, pool=pool, devices=devices),
        resource("ResourceClaimTemplate", spec={"devices": {"requests": [request]}}),
    )
    claimed = {
        "resourceClaims": [{"name": "gpus", "resourceClaimTemplateName": "gpus"}],
        "containers": [{"name": "vllm", "resources": {"claims": [{"name": "gpus"}]}}],
    }
    [pod] = model.apply(engine={"gpus": count}, podTemplate={"spec": claimed}).wait().pods()
    [engine] = pod["spec"]["containers"]
    assert engine["resources"] == {"claims": [{"name": "gpus"}]}
    assert f"--tensor-parallel-size={count}" in engine["args"]


def test_the_sidecar_outlives_the_drain(cluster, model):
    [pod] = model.apply().wait().pods()
    call(pod, 8000, "/busy", "PUT", data="1")
    model.kubectl("delete", "pod", pod["metadata"]["name"], "--wait=false")
    eventually(lambda: not names([pod]) & names(model.endpoints()))
    throughout(1, lambda: call(pod, 8000, "/health").ok and call(pod, 9400, "/pressure").ok)
    call(pod, 8000, "/busy", "PUT", data="0")
    eventually(lambda: not names([pod]) & names(model.pods()))


def test_a_real_sidecar_that_breaks_leaves_the_pod_in_the_service(cluster, model, tmp_path):
    (tmp_path / "predictor.json").write_text("not a predictor")
    cluster.claim(model.namespace, "predictor", tmp_path)
    predictor = {"claim": {"name": "predictor"}, "tokenSecret": SECRET}
    model.apply(sidecar={"image": Installation.sidecar_image}, predictor=predictor).wait()
    [pod] = eventually(model.endpoints)
    sidecar = cluster.node.running(pod).containers["tie-sidecar"]
    eventually(lambda: "/mnt/predictor" in sidecar.container.log.read_text())
    assert metric(pod, 9400, "tie_predictor_ready") == 0

    _supervisor, worker, *_ = sidecar.container.processes()
    sockets = Path(f"/proc/{worker.pid}/net/tcp").read_text().splitlines()[1:]
    listening = {int(row.split()[1][-4:], 16) for row in sockets if row.split()[3] == LISTEN}
    assert listening == {8000, 9400}
    assert call(pod, 9400, "/pressure", "POST").status_code == 405

    worker.kill()
    eventually(lambda: set(sidecar.container.processes()[1:]) - {worker})
    assert sidecar.restarts == 0
    assert model.endpoints()
