import json

import pytest
import yaml

from tests.support.needs import ROOT
from tie.cli._main import main

HEAD = "apiVersion: serving.tie.dev/v1alpha1\nkind: TIEInference\nmetadata: {name: a}\n"
MINIMAL = f"{HEAD}spec:\n  model: {{name: m}}\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
MERGE_BOMB = BOMB.replace("[x, x]", "{x: 1}").replace("[", "{<<: [").replace("]", "]}")
POD = f"{MINIMAL}  podTemplate:\n    spec:\n      hostname:"


@pytest.fixture
def render(tmp_path, capsysbinary):
    def run(source, *flags):
        path = tmp_path / "model.yaml"
        path.write_bytes(source if isinstance(source, bytes) else source.encode())
        code = main(["render", str(path), *flags])
        out, err = capsysbinary.readouterr()
        return list(yaml.safe_load_all(out)) if code == 0 else err.decode()

    return run


@pytest.mark.parametrize("name", ["tieinference", "production", "volume", "keda", "router"])
def test_the_examples_render(render, name):
    kinds = {each["kind"] for each in render((ROOT / f"manifests/{name}.yaml").read_text())}
    assert {"Deployment", "Service", "PodDisruptionBudget"} <= kinds


def test_the_example_of_a_large_model_renders(render):
    kinds = {each["kind"] for each in render((ROOT / "manifests/large.yaml").read_text())}
    assert kinds == {"LeaderWorkerSet", "Service", "PodDisruptionBudget"}


@pytest.mark.parametrize(
    "source",
    [
        MINIMAL.encode("utf-8-sig"),
        MINIMAL.replace("\n", "\r\n").encode("utf-16"),
        f"---\nkind: Secret\n---\n{MINIMAL}---\n",
        json.dumps({"kind": "List", "items": [yaml.safe_load(MINIMAL)]}),
        json.dumps(yaml.safe_load(MINIMAL), indent="\t"),
    ],
)
def test_other_spellings_render_the_same(render, source):
    assert render(source) == render(MINIMAL)


def test_text_stays_text(render):
    words = ["no", "1e3", "2026-01-01", "a: b\n- c", "模型 #1", "~"]
    deployment = render(f"{MINIMAL}  engine: {{extraArgs: {json.dumps(words)}}}", "-n", "team")[0]
    assert deployment["spec"]["template"]["spec"]["containers"][0]["args"][-6:] == words
    assert deployment["metadata"]["namespace"] == "team"


def test_a_bare_time_of_day_is_text_as_it_is_for_kubectl(render):
    assert render(f"{POD} 12:30")[0]["spec"]["template"]["spec"]["hostname"] == "12:30"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("", "holds no object of kind TIEInference"),
        ("a: [", "not valid YAML"),
        (b"\xff\x00\xfe", "not valid YAML"),
        ("[" * 100_000, "not valid YAML"),
        ("#" * 2**21, "larger than the limit"),
        (BOMB, "expands to more than"),
        (MERGE_BOMB, "expands to more than"),
        (f"a: &a {'x' * 10**4}\nb: [{'*a, ' * 1000}]", "expands to more than"),
        ("a: !!bool maybe", "not valid YAML"),
        (f"{POD} {'[' * 200}{']' * 200}", "spec: is nested more than 100 levels"),
        (f"{POD} .nan", "spec: has a number that is too large, or .nan"),
        (f"{POD} 0x{'f' * 5000}", "spec: has a number that is too large"),
        (f'{POD} "\\ud800"', "spec: has half of a surrogate pair"),
        (MINIMAL.replace("v1alpha1", "v1"), "apiVersion"),
        (MINIMAL.replace("{name: a}", "{name: A_b}"), "metadata.name"),
        (f"{MINIMAL}  engine: {{gpu: 2}}", "a: spec.engine.gpu: unknown field"),
        (f"{MINIMAL}  podTemplate: {{spec: {{on: 1}}}}", "put it in quotes"),
        (f"{HEAD}spec: [1]", "spec: must be a mapping"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_bad_input_names_its_cause(render, source, cause):
    error = render(source)
    assert "model.yaml" in error
    assert cause in error
