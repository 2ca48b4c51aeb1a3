"""The chart's dashboard and alerts, checked against a real Prometheus."""

import json
import re

import pytest
import yaml

from tests.cluster.rig.cluster import SYSTEM, schemaless_crds
from tests.support.needs import ROOT
from tests.support.waiting import eventually

#: The model that has a router also has `objectives` and `protectCache`.
_ROUTED = "tie_picker_|envoy_|tie_objective_|tie_conversations_|tie_reread_"


def install_monitoring(cluster):
    plurals = {"PodMonitor": "podmonitors", "PrometheusRule": "prometheusrules"}
    cluster.apply(*schemaless_crds("monitoring.coreos.com", plurals))
    cluster.until_served("monitoring.coreos.com", plurals.values())
    cluster.install({"monitoring": {"prometheus": True, "grafana": True}})


def check_monitoring(cluster, model, query, *, router):
    """Every query has data: those about the routed model, or else all the others."""
    dashboard = json.loads(cluster.get("configmaps", SYSTEM, "tie-operator")["data"]["tie.json"])
    wanted = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    _, keda = yaml.safe_load_all((ROOT / "manifests/keda.yaml").read_text())
    wanted.append(keda["spec"]["triggers"][0]["metadata"]["query"])

    [group] = eventually(lambda: query("rules")["groups"])
    # An alert is quiet either because all is well, or because it names no real metric.
    for rule in group["rules"]:
        wanted += re.findall(r"(?:tie|envoy)_(?!cluster_name)\w+", rule["query"])
    variables = {"$namespace": model.namespace, "$inference": model.name, "$__rate_interval": "1m"}
    for expression in wanted:
        expression = re.sub(r"\$\w+", lambda name: variables[name[0]], expression)
        if bool(re.search(_ROUTED, expression)) == router:
            _until_answered(query, expression)
    eventually(lambda: {rule["health"] for rule in query("rules")["groups"][0]["rules"]} == {"ok"})


def _until_answered(query, expression):
    def answered():
        values = [each["value"][1] for each in query("query", query=expression)["result"]]
        # Answers that all have one length, as here, have no ranking.
        return values and ("NaN" not in values or "tie_ranking_tau" in expression)

    try:
        eventually(answered, 60)
    except AssertionError:
        pytest.fail(f"no data for {expression}")
