"""LoRA adapters, and a model's other names."""

import json

import pytest

from tests.operator.builders import inference
from tie_operator.rendering._adapters import ANNOTATION
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._objects import objects
from tie_operator.rendering._pod import pod_template
from tie_operator.rendering._revision import revision
from tie_operator.rendering._router_pod import router_template
from tie_operator.resource._adapters import entry
from tie_operator.status._adapters import adapters_cause

SQL = {"name": "sql", "source": "hf://org/sql-lora:v2"}
ON_A_VOLUME = {"name": "law", "claim": {"name": "loras", "path": "law"}}


def with_adapters(adapters, **spec):
    return inference(model={"name": "org/model", "adapters": adapters}, **spec)


def deployment(model, running=None):
    return objects(model, Installation(), revision(model, Installation(), running), replicas=1)[0]


@pytest.mark.parametrize(
    ("before", "after", "same_pods"),
    [
        ([], [SQL], True),
        ([SQL, ON_A_VOLUME], [], True),
        ([SQL], None, True),
        ([ON_A_VOLUME], [ON_A_VOLUME | {"name": "tax"}, SQL], True),
        (None, [SQL], False),
        ([SQL], [ON_A_VOLUME], False),
    ],
)
def test_pods_are_replaced_only_for_lora_itself_or_a_new_volume(before, after, same_pods):
    old = deployment(with_adapters(before))
    assert (deployment(with_adapters(after), old)["spec"] == old["spec"]) == same_pods


def test_names_and_sources_reach_the_pod_as_data():
    name = '$(HF_TOKEN) "x" --y'
    pod = pod_template(with_adapters([SQL | {"name": name}, ON_A_VOLUME]), Installation())
    sql, law = json.loads(pod["metadata"]["annotations"][ANNOTATION])
    assert (sql["name"], sql["source"], sql["revision"]) == (name, "org/sql-lora", "v2")
    [engine] = pod["spec"]["containers"]
    assert law["source"] in {f"{mount['mountPath']}/law" for mount in engine["volumeMounts"]}
    assert "HF_TOKEN" not in str(engine)
    assert "VLLM_ALLOW_RUNTIME_LORA_UPDATING" not in str(engine)


@pytest.mark.parametrize(
    ("states", "reason"),
    [
        (["Loaded", "Loaded"], "Loaded"),
        (["Loaded", None], "Loading"),
        (["Loaded", "anything else"], "Loading"),
        (["Loading", "RankTooHigh"], "AdapterFailed"),
    ],
)
def test_an_adapter_is_loaded_once_every_replica_says_so(states, reason):
    [sql] = with_adapters([SQL]).spec.model.adapters
    reports = {f"pod-{n}": state and {entry(sql)["id"]: state} for n, state in enumerate(states)}
    assert adapters_cause([sql], reports).reason == reason


def test_vllm_and_the_router_know_every_name():
    names = {"servedName": "llama", "aliases": ["gpt-4o", "llama", "$(x)"], "adapters": [SQL]}
    sleeping = {"minReplicas": 0, "maxReplicas": 1}
    model = inference(model={"name": "org/model"} | names, router={}, autoscaling=sleeping)
    words = pod_template(model, Installation())["spec"]["containers"][0]["args"]
    *served, following = words[words.index("--served-model-name") + 1 :][:4]
    assert served == ["llama", "gpt-4o", "$$(x)"]
    assert following.startswith("--")
    picker = router_template(model, model.spec.router, Installation())["spec"]["containers"][1]
    known = [word for word in picker["args"] if word.startswith("--model-name=")]
    assert known == [f"--model-name={name}" for name in (*served, "sql")]
