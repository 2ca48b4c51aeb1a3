import argparse
import json
from pathlib import Path

import pytest

from tests.operator.builders import inference
from tie.cli.serve import _sidecar
from tie_operator.rendering._engine import counts_gpus
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._objects import objects
from tie_operator.rendering._overlay import merge
from tie_operator.rendering._pod import pod_template
from tie_operator.rendering._revision import ANNOTATION, revision
from tie_operator.resource._inference import LABEL

NEWER = Installation(sidecar_image="tie-scheduler:99", engine_image="vllm/vllm-openai:v99")


def pod(**spec):
    return pod_template(inference(**spec), Installation())["spec"]


def built(**spec):
    model, installation = inference(**spec), Installation(namespace="tie-system")
    manifests = objects(model, installation, revision(model, installation, None), replicas=1)
    return {each["kind"]: each for each in manifests if each["metadata"]["name"] == "llama"}


def test_the_sidecar_understands_every_flag_that_it_is_given():
    scheduler = {"policy": "sept", "nu": 5, "betaMax": 2, "maxWaitSeconds": 1e-5}
    predictor = {"name": "org/p", "onlineLearning": False, "batchSize": 8, "batchWaitMs": 0}
    sidecar = pod(scheduler=scheduler, predictor=predictor)["initContainers"][1]
    parser = argparse.ArgumentParser(allow_abbrev=False)
    _sidecar.add_arguments(parser)
    args = parser.parse_args(sidecar["args"])
    assert (args.policy, args.nu, args.beta_max, args.max_wait_seconds) == ("sept", 5, 2, 1e-5)
    assert (args.predictor, args.batch_size, args.batch_wait_ms) == ("org/p", 8, 0)
    assert args.no_online_learning and args.keep_alive
    assert not [field for field in sidecar if field.endswith("Probe")]


def test_gpus_set_the_limit_the_parallelism_and_the_image():
    [gpu] = pod(engine={"gpus": 4, "gpuResource": "amd.com/gpu"})["containers"]
    assert gpu["resources"] == {"limits": {"amd.com/gpu": "4"}}
    assert "--tensor-parallel-size=4" in gpu["args"]
    [cpu] = pod(engine={"gpus": 0})["containers"]
    assert (cpu["resources"], cpu["image"]) == ({}, Installation.cpu_engine_image)
    assert not [word for word in cpu["args"] if "parallel" in word]


def test_state_is_shared_across_rollouts_but_not_across_models_or_resources():
    def owner(name="llama", **spec):
        sidecar = pod_template(inference(name, **spec), Installation())["spec"]["initContainers"][1]
        return next(each["value"] for each in sidecar["env"] if each["name"] == "TIE_STATE_OWNER")

    assert owner() == owner(replicas=3, engine={"maxNumSeqs": 8}, sidecar={"image": "other"})
    others = [{"name": "org/other"}, {"name": "org/model", "revision": "v2"}]
    others += [{"name": "org/model", "claim": {"name": "c", "path": path}} for path in "ab"]
    assert len({owner(), owner("again"), *(owner(model=model) for model in others)}) == 6


def test_a_users_tolerations_leave_the_one_for_gpus():
    tolerations = pod(podTemplate={"spec": {"tolerations": [{"key": "spot"}]}})["tolerations"]
    assert [each["key"] for each in tolerations] == ["nvidia.com/gpu", "spot"]


def test_a_long_load_and_a_long_drain_are_allowed_for():
    spec = pod(engine={"startupSeconds": 7200, "drainSeconds": 900})
    probe = spec["containers"][0]["startupProbe"]
    assert probe["periodSeconds"] * probe["failureThreshold"] >= 7200
    assert spec["terminationGracePeriodSeconds"] == 900


def test_the_kubelet_cannot_expand_a_users_text():
    model = {"name": "m", "servedName": "$(HF_TOKEN)"}
    arguments = pod(model=model, engine={"extraArgs": ["$$(A); rm"]})["containers"][0]["args"]
    assert {"--served-model-name=$$(HF_TOKEN)", "$$$$(A); rm"} <= set(arguments)


def test_a_claim_that_is_used_twice_is_one_volume():
    model = {"name": "m", "claim": {"name": "c", "path": "m/"}, "cacheClaim": {"name": "c"}}
    spec = pod(model=model, predictor={"claim": {"name": "c"}})
    assert sum("persistentVolumeClaim" in volume for volume in spec["volumes"]) == 1
    assert spec["containers"][0]["args"][0] == "/mnt/model/m"


def test_the_overlay_adds_to_the_pod_but_cannot_move_it_out_of_the_service():
    overlay = {
        "metadata": {"labels": {LABEL: "other", "team": "a"}},
        "spec": {"containers": [{"name": "vllm", "env": [{"name": "A", "value": "1"}]}]},
    }
    template = pod_template(inference(podTemplate=overlay), Installation())
    assert {LABEL: "llama", "team": "a"}.items() <= template["metadata"]["labels"].items()
    [engine] = template["spec"]["containers"]
    assert {"PYTHONPATH", "TIE_SOCKET", "A"} <= {variable["name"] for variable in engine["env"]}


@pytest.mark.parametrize(
    ("base", "overlay", "merged"),
    [
        ({"a": 1, "b": 2}, {"a": None}, {"b": 2}),
        ({"args": ["a"]}, {"args": ["b"]}, {"args": ["b"]}),
        ({"httpGet": {}, "periodSeconds": 1}, {"exec": {}}, {"exec": {}, "periodSeconds": 1}),
        ({"emptyDir": {"a": 1}}, {"emptyDir": {"b": 2}}, {"emptyDir": {"a": 1, "b": 2}}),
        ({"env": [{"name": "A"}]}, {"env": [{"name": []}]}, {"env": [{"name": []}]}),
    ],
)
def test_merge(base, overlay, merged):
    assert merge(base, overlay) == merged


def test_the_network_policy_opens_the_sidecar_to_the_operator_and_its_peers():
    engine, sidecar = built(networkPolicy={})["NetworkPolicy"]["spec"]["ingress"]
    assert (engine["ports"][0]["port"], engine["from"]) == (8000, [{"podSelector": {}}])
    operator, peers = sidecar["from"]
    assert peers == {"podSelector": {"matchLabels": {LABEL: "llama"}}}
    assert "tie-system" in operator["namespaceSelector"]["matchLabels"].values()


@pytest.mark.parametrize(("strategy", "surge"), [("Auto", 1), ("Surge", 1), ("Replace", 0)])
def test_update_strategies(strategy, surge):
    rolling = built(updateStrategy=strategy)["Deployment"]["spec"]["strategy"]["rollingUpdate"]
    assert rolling == {"maxSurge": surge, "maxUnavailable": 1 - surge}


def test_a_template_stored_in_format_1_stands_until_the_pod_is_asked_to_change():
    deployment = json.loads((Path(__file__).parent / "deployment_format_1.json").read_text())
    kept = revision(inference(replicas=3, service={"port": 80}), NEWER, deployment)
    assert kept.template["spec"]["containers"][0]["image"] == "vllm/vllm-openai:v0.32.0"
    assert not kept.up_to_date

    changed = revision(inference(engine={"maxNumSeqs": 1}), NEWER, deployment)
    assert changed.template["spec"]["containers"][0]["image"] == NEWER.engine_image
    assert changed.up_to_date


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: "[" * 10**5,
        lambda record: record.replace('"spec"', '"other"'),
        lambda record: record.replace(LABEL, "other"),
        lambda record: record.replace("false", "NaN"),
    ],
    ids=["nested", "no pod", "outside the selector", "not JSON's"],
)
def test_a_damaged_record_gives_way_to_a_fresh_template(damage):
    model, newer = inference(), Installation(sidecar_image="newer")
    built = objects(model, Installation(), revision(model, Installation(), None), replicas=1)
    [deployment] = [each for each in built if each["kind"] == "Deployment"]
    assert not revision(model, newer, deployment).up_to_date
    annotations = deployment["metadata"]["annotations"]
    annotations[ANNOTATION] = damage(annotations[ANNOTATION])
    assert revision(model, newer, deployment).template == pod_template(model, newer)


def test_a_claim_for_another_device_can_go_with_counted_gpus():
    resources = {"claims": [{"name": "network"}], "limits": {"nvidia.com/gpu": 2}}
    overlay = {"spec": {"containers": [{"name": "vllm", "resources": resources}]}}
    spec = inference(engine={"gpus": 2}, podTemplate=overlay).spec
    assert counts_gpus(spec), "so the GPU budget sees them"


def test_a_services_labels_cannot_hide_it_from_the_operator():
    labels = built(service={"labels": {"team": "a", LABEL: "other"}})["Service"]["metadata"][
        "labels"
    ]
    assert (labels["team"], labels[LABEL]) == ("a", "llama")
