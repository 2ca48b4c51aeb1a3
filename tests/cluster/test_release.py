"""Installing, upgrading and removing the chart."""

import json
import shutil

import yaml

from tests.cluster.rig.cluster import STAND_INS, SYSTEM, Model, names
from tests.cluster.rig.images import LIGHT_NEXT
from tests.support.needs import ROOT
from tests.support.waiting import eventually, throughout


def sidecar_image(pod):
    return pod["spec"]["initContainers"][1]["image"]


def test_the_operator_may_not_touch_secrets_or_specs(cluster, model):
    assert cluster.operator_may("patch", "deployments", model.namespace)
    for verb, resource in [
        *(("get", "secrets"), ("list", "secrets"), ("get", "configmaps"), ("create", "pods")),
        *(("delete", "pods"), ("patch", "tieinferences"), ("create", "rolebindings")),
    ]:
        assert not cluster.operator_may(verb, resource, model.namespace), (verb, resource)


def test_a_resource_leads_to_writes_in_its_own_namespace_only(cluster, model):
    secret = {"name": "hub", "key": "token"}
    model.kubectl("create", "secret", "generic", "hub", "--from-literal=token=x")
    cluster.writes_at_rest()
    before = len(cluster.control_plane.operator_requests())
    model.apply(
        model={"name": "m", "tokenSecret": secret, "apiKeySecret": secret}, networkPolicy={}
    ).wait()
    touched = [
        (request["verb"], request["objectRef"])
        for request in cluster.control_plane.operator_requests()[before:]
        if "objectRef" in request and request["objectRef"]["resource"] != "leases"
    ]
    assert "secrets" not in {target["resource"] for _, target in touched}
    written = {target["namespace"] for verb, target in touched if verb not in ("list", "watch")}
    assert written == {model.namespace}


def test_an_upgrade_changes_the_crd_and_restarts_no_model(cluster, model, tmp_path):
    pods = model.apply().wait().pods()
    chart = shutil.copytree(ROOT / "charts/tie", tmp_path / "tie")
    crd = chart / "files/crd.yaml"
    crd.write_text(crd.read_text().replace("The model to serve.", "A newer description."))

    cluster.install(STAND_INS | {"image": {"tag": LIGHT_NEXT}}, chart)
    assert "rollout restart" in cluster.notes
    assert "A newer description." in cluster.kubectl("get", "crd", "-ojson")
    model.wait("OperatorUpgraded", "UpToDate")
    model.patch(replicas=2, service={"port": 80})
    model.wait()
    assert names(pods) < names(model.pods())
    assert {sidecar_image(pod) for pod in model.pods()} == {sidecar_image(pods[0])}

    model.patch(replicas=1)
    model.kubectl("rollout", "restart", "deployment/model")
    model.wait("Current", "UpToDate")
    eventually(
        lambda: {sidecar_image(pod) for pod in model.pods()} == {f"tie-scheduler:{LIGHT_NEXT}"}
    )


def test_uninstall_keeps_the_crd_and_the_models(cluster, model):
    doomed = Model(cluster, model.namespace, "doomed").apply()
    pods = names(model.apply().wait().pods())
    doomed.wait()
    cluster.uninstall()
    assert "tie-operator" not in cluster.kubectl("get", "clusterroles,clusterrolebindings")
    assert names(model.endpoints()) == pods

    model.kubectl("delete", "tie/doomed", "--timeout=60s")
    eventually(lambda: not doomed.pods())

    cluster.install(STAND_INS)
    model.patch(service={"port": 80})
    assert names(model.wait().pods()) == pods


def test_chosen_namespaces_need_no_cluster_role(cluster, new_namespace):
    first, second, other = (Model(cluster, new_namespace()) for _ in range(3))
    lost = new_namespace()
    chosen = [lost, first.namespace, second.namespace]
    cluster.install(STAND_INS | {"watchNamespaces": chosen, "gpuBudget": {"fromNodes": False}})
    assert "tie-operator" not in cluster.kubectl("get", "clusterroles,clusterrolebindings")

    # As when one of them is deleted.
    cluster.kubectl("delete", "rolebindings", "--all", "-n", lost)
    cluster.kubectl("delete", "pods", "--all", "-n", SYSTEM)
    cluster.apply(other.manifest(), first.manifest(), second.manifest())
    first.wait()
    second.wait()
    throughout(1, lambda: other.get()["status"] == {"observedGeneration": 0})
    assert not cluster.operator_may("list", "pods", other.namespace)


def test_the_plain_install_runs_without_helm(cluster, new_namespace):
    cluster.install(STAND_INS)  # So that the CRD, which stays, is Helm's for the tests after this.
    cluster.uninstall()
    objects = list(yaml.safe_load_all((ROOT / "manifests/install.yaml").read_text()))
    cluster.kubectl("apply", "-f", "manifests/install.yaml")
    try:
        eventually(cluster.leader)
        Model(cluster, new_namespace()).apply(replicas=0).wait("ScaledToZero")
    finally:
        kept = ("Namespace", "CustomResourceDefinition")
        removed = [json.dumps(each) for each in objects if each and each["kind"] not in kept]
        cluster.kubectl("delete", "-f", "-", stdin="\n".join(removed))
        cluster.uninstall()
