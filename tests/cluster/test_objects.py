"""What the operator does to the objects of a TIEInference."""

import json
import subprocess
import sys

import yaml

from tests.cluster.rig.cluster import Model, names
from tests.support.needs import ROOT
from tests.support.waiting import eventually, throughout
from tie_operator.control._owned import contains
from tie_operator.resource._inference import LABEL

PLURALS = {
    "Deployment": "deployments",
    "Service": "services",
    "PodDisruptionBudget": "poddisruptionbudgets",
    "NetworkPolicy": "networkpolicies",
}


def test_kubectl_can_wait_get_scale_describe_and_explain(model):
    model.apply()
    model.kubectl("wait", "--for=condition=Ready", "tie/model", "--timeout=90s")
    header, row = (line.split() for line in model.kubectl("get", "tie", "-owide").splitlines())
    assert header[:6] == ["NAME", "MODEL", "READY", "REASON", "REPLICAS", "AVAILABLE"]
    assert row[:6] == ["model", "org/model", "True", "Serving", "1", "1"]
    assert f"http://model.{model.namespace}.svc:8000/v1" in row

    model.kubectl("scale", "tie/model", "--replicas=2")
    model.kubectl("wait", "--for=condition=Ready", "tie/model", "--timeout=90s")
    scale = json.loads(model.kubectl("get", "tie/model", "--subresource=scale", "-ojson"))
    assert scale["status"]["replicas"] == 2
    assert (
        len(model.kubectl("get", "pods", "-oname", "-l", scale["status"]["selector"]).split()) == 2
    )
    assert model.get()["status"]["observedGeneration"] == 2

    model.apply()
    assert model.get()["spec"]["replicas"] == 2, "YAML without replicas leaves the count alone"
    eventually(lambda: "Serving" in model.events())
    assert "Serving" in model.kubectl("describe", "tie/model").partition("Events:")[2]
    assert "0 runs on the CPU" in model.kubectl("explain", "tieinference.spec.engine.gpus")
    model.kubectl("scale", "tie/model", "--replicas=0")
    model.wait("ScaledToZero")


def test_render_prints_what_the_operator_writes(cluster, model):
    spec = {"networkPolicy": {}, "scheduler": {"nu": 4}, "engine": {"extraArgs": ["--seed", "1"]}}
    model.apply(**spec).wait()
    flags = cluster.operators()[0]["spec"]["containers"][0]["args"]
    shared = [flag for flag in flags if "-image=" in flag or "--operator-namespace=" in flag]
    rendered = subprocess.run(
        [sys.executable, "-m", "tie.cli", "render", "-", *shared],
        input=json.dumps(model.get()).encode(),
        check=True,
        capture_output=True,
    ).stdout
    objects = list(yaml.safe_load_all(rendered))
    assert {each["kind"] for each in objects} == set(PLURALS)
    for each in objects:
        live = cluster.get(PLURALS[each["kind"]], model.namespace, each["metadata"]["name"])
        assert contains(live, each), each["kind"]


def test_drift_is_repaired(cluster, model):
    model.apply().wait()
    deployment, service = model.child("deployments"), model.child("services")

    model.kubectl("set", "image", "deployment/model", "vllm=other")
    model.kubectl("scale", "deployment/model", "--replicas=3")
    eventually(lambda: model.child("deployments")["spec"] == deployment["spec"])

    drift = {"metadata": {"labels": {LABEL: None}}, "spec": {"selector": {"more": "x"}}}
    cluster.patch("services", model.namespace, "model", drift)
    eventually(lambda: model.child("services")["spec"] == service["spec"])
    assert model.child("services")["metadata"]["labels"] == service["metadata"]["labels"]

    model.kubectl("delete", "pdb", "model")
    eventually(lambda: model.child("poddisruptionbudgets"))

    model.kubectl("annotate", "service/model", "theirs=kept")
    model.patch(service={"port": 80})
    eventually(lambda: model.child("services")["spec"]["ports"][0]["port"] == 80)
    assert model.child("services")["metadata"]["annotations"]["theirs"] == "kept"
    assert len(model.child("services")["spec"]["ports"]) == 1


def test_what_the_spec_no_longer_asks_for_is_pruned(model):
    env = [{"name": "EXTRA", "value": "1"}]
    model.apply(networkPolicy={}, service={"annotations": {"a": "b"}}, engine={"env": env}).wait()
    assert model.child("networkpolicies")
    before = names(model.pods())

    model.apply().wait()
    assert model.child("networkpolicies") is None
    assert "a" not in model.child("services")["metadata"]["annotations"]
    assert "EXTRA" not in json.dumps(model.child("deployments")["spec"])
    eventually(lambda: names(model.endpoints()) - before)


def test_a_strangers_object_is_never_taken_over(cluster, model):
    spec = {"ports": [{"port": 1}]}
    theirs = {"metadata": {"name": "model", "labels": {LABEL: "model"}}, "spec": spec}
    theirs = cluster.create("services", model.namespace, theirs)
    model.apply().wait("NameConflict")
    assert "Service model exists" in eventually(lambda: model.events().get("NameConflict"))
    assert model.child("services") == theirs
    assert model.child("deployments") is None

    model.kubectl("delete", "service/model")
    model.wait()


def test_the_server_refuses_a_create_that_lost_the_race_for_a_name(cluster, model):
    """The operator creates by applying with a resource version that no object can have."""
    metadata = {"name": "raced", "resourceVersion": "1"}
    service = {"apiVersion": "v1", "kind": "Service", "metadata": metadata}
    options = {
        "json": service | {"spec": {"ports": [{"port": 1}]}},
        "params": {"fieldManager": "test", "force": "true"},
        "headers": {"Content-Type": "application/apply-patch+yaml"},
    }
    answers = [
        cluster.request("PATCH", "services", model.namespace, "raced", **options) for _ in "12"
    ]
    assert [answer.status_code for answer in answers] == [201, 409]


def test_a_bad_resource_holds_up_no_other_and_does_not_spin(cluster, model):
    bad = Model(cluster, model.namespace, "bad").apply(podTemplate={"spec": {"nodeSelecter": {}}})
    assert "nodeSelecter" in bad.wait("ApplyFailed").condition("Ready")["message"]
    version = bad.get()["metadata"]["resourceVersion"]
    model.apply().wait()
    assert bad.get()["metadata"]["resourceVersion"] == version
    bad.apply().wait()


def test_a_name_too_long_for_a_service_still_serves(cluster, model):
    long = Model(cluster, model.namespace, "8b." + "llama-3.1-" * 24 + "instruct").apply().wait()
    service = long.child("services")["metadata"]["name"]
    assert long.get()["status"]["endpoint"].startswith(f"http://{service}.")
    assert eventually(long.endpoints)
    assert eventually(lambda: "Serving" in long.events())


def test_values_that_the_server_respells_cause_no_further_writes(cluster, model):
    resources = {"requests": {"cpu": "0.5", "memory": "1024Mi"}}
    model.apply(engine={"resources": resources}).wait()
    eventually(lambda: "Serving" in model.events())
    writes = cluster.writes_at_rest()
    model.kubectl("label", "tie/model", "touched=yes")
    model.kubectl("label", "deployment/model", "touched=yes")
    throughout(2, lambda: len(cluster.writes()) == writes)


def test_any_text_arrives_as_it_was_written(model):
    notes = {"note": "🚀 é \x7f \x85 \u2028 \ufeff: {a}\n# $(b) \\ud83d"}
    model.apply(replicas=0, service={"annotations": notes}).wait("ScaledToZero")
    assert notes.items() <= model.child("services")["metadata"]["annotations"].items()


def test_another_kopf_operators_finalizer_is_left_alone(cluster, model):
    def mark(finalizers):
        patch = {"metadata": {"finalizers": finalizers}}
        cluster.patch("services", model.namespace, model.name, patch)

    model.apply(replicas=0).wait("ScaledToZero")
    mark(["kopf.zalando.org/KopfFinalizerMarker"])
    try:
        throughout(2, lambda: "finalizers" in model.child("services")["metadata"])
    finally:
        mark(None)


def test_the_examples_are_accepted(cluster, model):
    for name in ("production", "volume"):
        model.kubectl("apply", "-f", ROOT / f"manifests/{name}.yaml")
    # Their Secret and claims are absent. The pods themselves pass the namespace's Pod Security.
    for name in ("llama", "qwen"):
        example = Model(cluster, model.namespace, name).wait("Unschedulable")
        assert "persistentvolumeclaim" in example.condition("Ready")["message"]


def test_deletion_needs_no_finalizer(model):
    model.apply(networkPolicy={}).wait()
    assert "finalizers" not in model.get()["metadata"]
    model.kubectl("delete", "tie/model")
    eventually(lambda: not model.pods() and not any(map(model.child, PLURALS.values())))
