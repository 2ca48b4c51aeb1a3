"""The chart, the alert rules and the Dockerfile, each under its own tool."""

import argparse
import json
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

from tests.support.needs import ROOT, need, program
from tie.cli.kube import _operator
from tie_operator.rendering._installation import Installation

CHART = ROOT / "charts/tie"


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)


def passes(*command):
    done = run(*command)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def rendered(*flags):
    objects = yaml.safe_load_all(passes(program("helm"), "template", "tie", CHART, *flags))
    return {each["kind"]: each for each in objects if each}


def operator_arguments(*flags):
    parser = argparse.ArgumentParser()
    _operator.add_arguments(parser)
    [container] = rendered(*flags)["Deployment"]["spec"]["template"]["spec"]["containers"]
    return parser.parse_args(container["args"])


def test_the_chart_lints():
    passes(program("helm"), "lint", "--strict", CHART)


def test_the_chart_and_the_package_agree_on_versions_and_images():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["appVersion"] == version("tie-scheduler")
    assert _operator.installation(operator_arguments()) == Installation()


def test_values_reach_the_operator():
    args = operator_arguments(
        "--set-json", 'gpuBudget={"limits": {"amd.com/gpu": 8}, "fromNodes": false}',
        "--set", "watchNamespaces={a,b}",
    )  # fmt: skip
    assert (args.gpu_budget, args.gpu_budget_from_nodes) == ([("amd.com/gpu", 8)], False)
    assert args.watch_namespace == ["a", "b"]


@pytest.mark.parametrize(
    "value", ["replica=2", "replicas=two", "gpuBudget.limits.gpu=1", "engine.image=a: b"]
)
def test_the_schema_refuses_bad_values(value):
    done = run(program("helm"), "template", "tie", CHART, "--set", value)
    assert "values don't meet the specifications of the schema" in done.stderr


def test_common_values_reach_the_objects_and_leave_the_selector_alone(tmp_path):
    affinity = {"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": []}}
    values = {
        "fullnameOverride": "ours",
        "commonLabels": {"team": "007"},
        "podLabels": {"cost": "true", "app.kubernetes.io/name": "other"},
        "affinity": affinity,
        "serviceAccount": {"create": False, "name": "given"},
        "podDisruptionBudget": {"enabled": True},
        "podSecurityContext": {"runAsUser": 1000},
        "securityContext": {"readOnlyRootFilesystem": False},
        "extraEnv": [{"name": "A", "value": "b: c"}],
    }
    (tmp_path / "values.json").write_text(json.dumps(values))
    objects = rendered("-f", tmp_path / "values.json")
    del objects["CustomResourceDefinition"]
    assert {each["metadata"]["labels"]["team"] for each in objects.values()} == {"007"}
    assert "ServiceAccount" not in objects
    assert objects["ClusterRoleBinding"]["subjects"][0]["name"] == "given"
    assert objects["Deployment"]["metadata"]["name"] == "ours"
    selector, pod = map(objects["Deployment"]["spec"].get, ("selector", "template"))
    assert selector == objects["PodDisruptionBudget"]["spec"]["selector"]
    assert (selector["matchLabels"] | {"cost": "true"}).items() <= pod["metadata"]["labels"].items()
    assert (pod["spec"]["affinity"], pod["spec"]["serviceAccountName"]) == (affinity, "given")
    assert {"runAsUser", "runAsNonRoot"} <= pod["spec"]["securityContext"].keys()
    [container] = pod["spec"]["containers"]
    assert container["env"] == values["extraEnv"]
    assert container["securityContext"]["readOnlyRootFilesystem"] is False


def test_it_works_as_a_subchart(tmp_path):
    shutil.copytree(CHART, tmp_path / "charts/tie")
    needs = [{"name": "tie", "version": "*", "condition": "tie.enabled"}]
    parent = {"apiVersion": "v2", "name": "platform", "version": "1.0.0", "dependencies": needs}
    (tmp_path / "Chart.yaml").write_text(json.dumps(parent))
    helm = program("helm"), "template", "platform", tmp_path, "--set"
    assert "platform-llm" in passes(*helm, "tie.enabled=true,tie.nameOverride=llm,global.a=b")
    assert not passes(*helm, "tie.enabled=false").strip()
    assert not rendered("--set", "enabled=false")


def test_monitoring_is_added_only_where_its_kinds_exist():
    flags = ["--set", "monitoring.prometheus=true,monitoring.labels.release=metrics"]
    assert not {"PodMonitor", "PrometheusRule"} & rendered(*flags).keys()
    for kind in ("PodMonitor", "PrometheusRule"):
        added = rendered(*flags, "--api-versions", f"monitoring.coreos.com/v1/{kind}")[kind]
        assert added["metadata"]["labels"]["release"] == "metrics"


def test_each_alert_fires_on_its_fault_and_only_then():
    need(shutil.which("promtool"), "promtool is missing: install prometheus")
    passes("promtool", "check", "rules", CHART / "files/alerts.yaml")
    passes("promtool", "test", "rules", Path(__file__).with_name("alerts.yaml"))


def test_the_dockerfile_lints():
    passes(Path(sys.executable).with_name("hadolint"), "Dockerfile")
