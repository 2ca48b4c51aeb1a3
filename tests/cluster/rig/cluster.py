"""The cluster as the tests speak of it: a release of the chart, and models."""

import json
import time
from contextlib import contextmanager
from functools import partial

import requests
from prometheus_client.parser import text_string_to_metric_families

from tests.cluster.rig.client import Client
from tests.cluster.rig.images import LIGHT, STAND_IN_ENGINE
from tests.cluster.rig.stand_in import IDLE
from tests.support.waiting import eventually
from tie_operator.resource._inference import (
    API_VERSION,
    KIND,
    LABEL,
    ROUTER_LABEL,
    WORKER_LABEL,
    part_name,
    short_name,
)

SYSTEM = "tie-system"
_ACCOUNT = f"system:serviceaccount:{SYSTEM}:tie-operator"
_ROLE = f"clusterrole/{SYSTEM}:tie-operator:models"
STAND_INS = {
    "replicas": 1,
    "image": {"tag": LIGHT},
    "engine": {"image": STAND_IN_ENGINE, "cpuImage": STAND_IN_ENGINE},
}


def call(pod, port, path, method="GET", **options):
    with requests.Session() as session:
        session.trust_env = False
        url = f"http://{pod['status']['podIP']}:{port}{path}"
        return session.request(method, url, timeout=120, **options)


def metric(pod, port, name, **labels):
    families = text_string_to_metric_families(call(pod, port, "/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def press(pod, arriving=0, running=0):
    """Set what a stand-in sidecar reports."""
    tokens = {"arriving_tokens_per_second": arriving, "running_tokens": running}
    call(pod, 9400, "/pressure", "PUT", json=json.loads(IDLE) | tokens)


def names(objects):
    return {each["metadata"]["name"] for each in objects}


def schemaless_crds(group, plurals):
    """They only let the kinds exist. `plurals` is by kind."""
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return [
        {
            "apiVersion": "apiextensions.k8s.io/v1",
            "kind": "CustomResourceDefinition",
            "metadata": {"name": f"{plural}.{group}"},
            "spec": {
                "group": group,
                "scope": "Namespaced",
                "names": {"kind": kind, "plural": plural},
                "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
            },
        }
        for kind, plural in plurals.items()
    ]


class Cluster(Client):
    def __init__(self, control_plane, patience=90):
        """`patience` is how many seconds the operator or a pod may take to start or stop."""
        super().__init__(control_plane)
        self.control_plane, self.node, self._values = control_plane, None, None
        self.patience = patience
        # On a slow node, a quick poll would take the CPU from what it waits for.
        self.eventually = partial(eventually, seconds=patience, pause=patience / 600)

    def install(self, values, chart="charts/tie"):
        """Returns once an operator with these values leads."""
        if (values, chart) != self._values:
            self._values = None
            upgrade = ["upgrade", "--install", "--reset-values", "-n", SYSTEM, "-f", "-"]
            self.notes = self.run("helm", *upgrade, "tie", chart, stdin=json.dumps(values)).stdout
            timeout = f"--timeout={self.patience}s"
            self.kubectl("rollout", "status", "-n", SYSTEM, "deployment/tie-operator", timeout)
            self.eventually(lambda: len(self.operators()) == values.get("replicas", 2))
            self._values = values, chart
        if values.get("replicas") != 0:
            self.eventually(self.leader)

    def uninstall(self):
        self._values = None
        self.run("helm", "uninstall", "--ignore-not-found", "-n", SYSTEM, "tie")
        self.eventually(lambda: not self.operators())
        # The operator lost its rights before it could let go. This saves waiting for the expiry.
        self.request("DELETE", "leases", SYSTEM, "tie-operator")

    def remove_models(self):
        # The garbage collector would do the rest, but takes up to 30 s to learn of a new CRD.
        for plural in ("tieinferences", "deployments", "leaderworkersets", "statefulsets"):
            bodies = self.request("GET", plural)
            for body in bodies.json()["items"] if bodies.ok else []:
                if (namespace := body["metadata"]["namespace"]) != SYSTEM:
                    self.request("DELETE", plural, namespace, body["metadata"]["name"])
        self.eventually(lambda: not self.list("pods", labelSelector=LABEL))

    def until_served(self, group, plurals):
        """As Helm or a controller will discover them."""

        def served():
            listed = self.run("kubectl", "get", "--raw", f"/apis/{group}/v1", check=False)
            return {kind["name"] for kind in json.loads(listed.stdout or "{}").get("resources", [])}

        eventually(lambda: set(plurals) <= served())

    def operators(self):
        return self.list("pods", SYSTEM)

    def leader(self):
        lease = self.get("leases", SYSTEM, "tie-operator")
        for pod in self.operators() if lease and lease["spec"].get("holderIdentity") else []:
            try:
                if metric(pod, 8080, "tie_operator_leader"):
                    return pod
            except (OSError, KeyError):
                continue  # Starting or stopping.
        return None

    def operator_of(self, pod):
        return self.node.running(pod).containers["operator"]

    def operator_may(self, verb, resource, namespace):
        question = ["kubectl", "auth", "can-i", verb, resource, "-n", namespace, f"--as={_ACCOUNT}"]
        return self.run(*question, check=False).stdout.startswith("yes")

    @contextmanager
    def operator_denied(self, verb, resource):
        rules = json.loads(self.kubectl("get", _ROLE, "-ojson"))["rules"]

        def grant(rules, allowed):
            self.kubectl("patch", _ROLE, "--field-manager=helm", "-p", json.dumps({"rules": rules}))
            eventually(lambda: self.operator_may(verb, resource, "default") == allowed)

        def without(rule):
            return rule | {"verbs": [each for each in rule["verbs"] if each != verb]}

        grant([without(rule) if resource in rule["resources"] else rule for rule in rules], False)
        try:
            yield
        finally:
            grant(rules, True)

    def writes(self):
        """The operator's attempts to change anything but its Lease."""
        return [
            request
            for request in self.control_plane.operator_requests()
            if request["verb"] not in ("get", "list", "watch")
            and request["objectRef"]["resource"] != "leases"
        ]

    def writes_at_rest(self):
        """How many there have been, once they stop. The audit log lags behind the objects."""
        count = None
        while count != (count := len(self.writes())):
            time.sleep(2)
        return count

    def namespace(self, name, **labels):
        self.create("namespaces", None, {"metadata": {"name": name, "labels": labels}})
        eventually(lambda: self.get("serviceaccounts", name, "default"))
        return name

    def claim(self, namespace, name, folder):
        shape = {"accessModes": ["ReadWriteMany"], "storageClassName": ""}
        size, volume = {"storage": "1Gi"}, f"{namespace}-{name}"
        spec = shape | {"capacity": size, "hostPath": {"path": str(folder)}}
        self.create("persistentvolumes", None, {"metadata": {"name": volume}, "spec": spec})
        spec = shape | {"resources": {"requests": size}, "volumeName": volume}
        self.create("persistentvolumeclaims", namespace, {"metadata": {"name": name}, "spec": spec})


class Model:
    """A TIEInference."""

    def __init__(self, cluster, namespace, name="model"):
        self._cluster, self.namespace, self.name = cluster, namespace, name

    def manifest(self, **spec):
        metadata = {"namespace": self.namespace, "name": self.name}
        spec = {"model": {"name": "org/model"}} | spec
        return {"apiVersion": API_VERSION, "kind": KIND, "metadata": metadata, "spec": spec}

    def apply(self, **spec):
        self._cluster.apply(self.manifest(**spec))
        return self

    def patch(self, **spec):
        self._cluster.patch("tieinferences", self.namespace, self.name, {"spec": spec})

    def kubectl(self, *arguments):
        return self._cluster.kubectl("-n", self.namespace, *arguments)

    def get(self):
        return self._cluster.get("tieinferences", self.namespace, self.name)

    @property
    def scaling(self):
        return self.get().get("status", {}).get("autoscaling", {})

    def condition(self, kind):
        """Empty until it describes the current spec."""
        body = self.get()
        for condition in body.get("status", {}).get("conditions", []):
            if (condition["type"], condition["observedGeneration"]) == (
                kind,
                body["metadata"]["generation"],
            ):
                return condition
        return {}

    def wait(self, reason="Serving", kind="Ready", timeout=None):
        timeout = timeout or self._cluster.patience
        try:
            eventually(lambda: self.condition(kind).get("reason") == reason, timeout)
        except AssertionError:
            raise AssertionError(f"{kind} is not {reason}: {self.get().get('status')}") from None
        return self

    def child(self, plural, part=None):
        name = short_name(self.name)
        return self._cluster.get(plural, self.namespace, part_name(name, part) if part else name)

    def pods(self):
        selector = f"{LABEL}={short_name(self.name)}"
        return self._cluster.list("pods", self.namespace, labelSelector=selector)

    def workers(self):
        selector = f"{WORKER_LABEL}={short_name(self.name)}"
        return self._cluster.list("pods", self.namespace, labelSelector=selector)

    def routers(self):
        selector = f"{ROUTER_LABEL}={short_name(self.name)}"
        return self._cluster.list("pods", self.namespace, labelSelector=selector)

    def endpoints(self):
        """The pods that kube-proxy would send a new connection to."""
        selector = f"kubernetes.io/service-name={short_name(self.name)}"
        slices = self._cluster.list("endpointslices", self.namespace, labelSelector=selector)
        ready = {
            endpoint["targetRef"]["name"]
            for each in slices
            for endpoint in each.get("endpoints") or []
            if endpoint["conditions"]["ready"] and each["ports"][0]["port"] == 8000
        }
        pods = self._cluster.list("pods", self.namespace)
        return [pod for pod in pods if pod["metadata"]["name"] in ready]

    def press(self, **tokens):
        for pod in eventually(self.endpoints):
            press(pod, **tokens)

    def events(self):
        selector = f"involvedObject.kind={KIND},involvedObject.name={self.name}"
        events = self._cluster.list("events", self.namespace, fieldSelector=selector)
        return {event["reason"]: event["message"] for event in events}
