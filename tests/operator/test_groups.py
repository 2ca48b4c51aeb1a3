"""Replicas of several nodes."""

import pytest

from tests.operator.builders import inference
from tie_operator.control._workloads import Workloads
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._objects import objects
from tie_operator.rendering._revision import revision
from tie_operator.resource._arguments import value_of
from tie_operator.resource._inference import LABEL, groups_name
from tie_operator.status._failures import failures
from tie_operator.status._rollout import room_to_surge

ENGINE = {"gpus": 8, "nodes": 2}


def built(kind, **spec):
    model = inference(**{"engine": ENGINE} | spec)
    everything = objects(model, Installation(), revision(model, Installation(), None), replicas=3)
    return [each for each in everything if each["kind"] == kind]


def templates(**spec):
    [groups] = built("LeaderWorkerSet", **spec)
    both = groups["spec"]["leaderWorkerTemplate"]
    return both["leaderTemplate"], both["workerTemplate"]


def test_only_the_leader_has_a_sidecar_and_is_selected():
    leader, worker = templates(
        predictor={"stateClaim": {"name": "state"}},
        podTemplate={"spec": {"initContainers": [{"name": "tie-sidecar", "env": []}]}},
    )
    assert not built("Deployment")
    assert [each["name"] for each in worker["spec"]["initContainers"]] == ["tie-plugin"]
    assert "persistentVolumeClaim" not in str(worker["spec"]["volumes"])
    for pod, headless in ((leader, False), (worker, True)):
        [engine] = pod["spec"]["containers"]
        assert engine["resources"]["limits"] == {"nvidia.com/gpu": "8"}
        assert ("--headless" in engine["args"]) == headless
        for service in built("Service"):
            selected = service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
            assert selected != headless


@pytest.mark.parametrize(
    ("engine", "tensor", "pipeline"),
    [
        ({}, 8, 2),
        ({"tensorParallelSize": 16}, 16, 1),
        ({"tensorParallelSize": 4}, 4, 4),
        ({"pipelineParallelSize": 1}, 16, 1),
        ({"extraArgs": ["-pp", "4"]}, 4, 4),
        ({"dataParallelSize": 2}, 8, 1),
        ({"dataParallelSize": 16}, 1, 1),
        ({"gpus": 0}, 1, 2),
    ],
)
def test_the_parallel_sizes_use_every_node(engine, tensor, pipeline):
    for pod in templates(engine=ENGINE | engine):
        words = pod["spec"]["containers"][0]["args"]
        assert value_of(words, "--tensor-parallel-size") == str(tensor)
        assert value_of(words, "--pipeline-parallel-size") == str(pipeline)


def test_a_network_policy_lets_the_ranks_reach_each_other_and_nobody_else_in():
    workers, leaders = (each["spec"] for each in built("NetworkPolicy", networkPolicy={}))
    assert workers["ingress"] == [
        {"from": [{"podSelector": each["podSelector"]} for each in (leaders, workers)]}
    ]
    [any_port] = [rule for rule in leaders["ingress"] if "ports" not in rule]
    assert any_port["from"] == [{"podSelector": workers["podSelector"]}]
    assert leaders["podSelector"] == {"matchLabels": {LABEL: "llama"}}


def test_an_upgrade_keeps_both_templates():
    [running] = built("LeaderWorkerSet")
    kept = revision(inference(engine=ENGINE), Installation(sidecar_image="tie:newer"), running)
    assert "tie:newer" not in kept.record()
    assert kept.worker
    assert not kept.up_to_date


def test_a_long_name_leaves_room_for_what_a_statefulset_adds():
    first, second = groups_name("a" * 62 + "b"), groups_name("a" * 63)
    assert first != second
    assert len(f"{first}-1000") <= 52


@pytest.mark.parametrize(
    ("strategy", "room", "replicas", "ready", "new_and_old"),
    [
        ("Auto", True, 3, 0, (1, 3)),
        ("Auto", True, 3, 1, (2, 2)),
        ("Auto", True, 3, 3, (3, 0)),
        ("Auto", False, 3, 0, (1, 2)),
        ("Auto", False, 1, 0, (1, 1)),
        ("Surge", False, 3, 0, (1, 3)),
        ("Replace", True, 1, 0, (1, 0)),
        ("Auto", True, 0, 0, (0, 0)),
    ],
)
def test_replicas_move_between_the_kinds_one_at_a_time(
    strategy, room, replicas, ready, new_and_old
):
    both = Workloads({"status": {"readyReplicas": ready}}, {"spec": {"replicas": 3}})
    assert both.step(replicas, strategy, room=room) == new_and_old


@pytest.mark.parametrize(("updated", "room"), [(1, False), (2, True)])
def test_a_rollout_that_found_no_room_does_not_surge_again_until_it_ends(updated, room):
    [groups] = built("LeaderWorkerSet", updateStrategy="Replace")
    counts = {"replicas": 2, "updatedReplicas": updated}
    assert room_to_surge(groups | {"status": counts}, [], "") == room


@pytest.mark.parametrize(("index", "room"), [("2", True), ("3", False)])
def test_only_the_extra_group_shows_that_there_is_no_room(index, room):
    [groups] = built("LeaderWorkerSet")
    stuck = {"type": "PodScheduled", "reason": "Unschedulable", "message": "1 Insufficient gpu"}
    metadata = {"name": "a", "labels": {"leaderworkerset.sigs.k8s.io/group-index": index}}
    pod = {"metadata": metadata, "status": {"conditions": [stuck]}}
    counts = {"replicas": 4, "updatedReplicas": 2}
    assert room_to_surge(groups | {"status": counts}, [pod], "") == room


def test_the_status_names_the_pod_that_failed_and_not_those_that_followed():
    def pod(name, **ended):
        container = {"name": "vllm", "lastState": {"terminated": ended}}
        return {"metadata": {"name": name}, "status": {"containerStatuses": [container]}}

    pods = [pod("g-0", exitCode=75), pod("g-0-1", exitCode=137, reason="OOMKilled")]
    assert [cause.reason for cause in failures({}, pods, "")] == ["OutOfMemory", "GroupRestarted"]
