"""The administrator's hands: real kubectl and helm, and plain requests for quick looks."""

import json
import os
import subprocess
import threading

from tests.cluster.rig.control_plane import SERVER
from tests.support.needs import ROOT, program

_GROUPS = {
    "deployments": "apis/apps/v1",
    "destinationrules": "apis/networking.istio.io/v1",
    "endpointslices": "apis/discovery.k8s.io/v1",
    "gcpbackendpolicies": "apis/networking.gke.io/v1",
    "healthcheckpolicies": "apis/networking.gke.io/v1",
    "inferencepools": "apis/inference.networking.k8s.io/v1",
    "leaderworkersets": "apis/leaderworkerset.x-k8s.io/v1",
    "leases": "apis/coordination.k8s.io/v1",
    "networkpolicies": "apis/networking.k8s.io/v1",
    "poddisruptionbudgets": "apis/policy/v1",
    "podmonitors": "apis/monitoring.coreos.com/v1",
    "statefulsets": "apis/apps/v1",
    "tieinferences": "apis/serving.tie.dev/v1alpha1",
}


class Client:
    def __init__(self, control_plane):
        self._control_plane, self._local = control_plane, threading.local()
        home = control_plane.kubeconfig.parent
        self._env = {
            "PATH": f"{program('kubectl').parent}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(home),
            "KUBECONFIG": str(control_plane.kubeconfig),
        }

    def run(self, *command, stdin=None, check=True):
        done = subprocess.run(
            command, input=stdin, env=self._env, cwd=ROOT, capture_output=True, text=True
        )
        assert done.returncode == 0 or not check, f"{command}: {done.stderr}"
        return done

    def kubectl(self, *arguments, stdin=None):
        return self.run("kubectl", *arguments, stdin=stdin).stdout

    def apply(self, *objects):
        self.kubectl("apply", "-f", "-", stdin="\n".join(map(json.dumps, objects)))

    def request(self, method, plural, namespace=None, name="", **options):
        if not hasattr(self._local, "session"):
            self._local.session = self._control_plane.session()
        steps = [SERVER, _GROUPS.get(plural, "api/v1"), namespace and f"namespaces/{namespace}"]
        url = "/".join(filter(None, [*steps, plural, name]))
        return self._local.session.request(method, url, timeout=30, **options)

    def get(self, plural, namespace, name):
        response = self.request("GET", plural, namespace, name)
        return None if response.status_code == 404 else _body(response)

    def list(self, plural, namespace=None, **query):
        return _body(self.request("GET", plural, namespace, params=query))["items"]

    def create(self, plural, namespace, body, name=""):
        return _body(self.request("POST", plural, namespace, name, json=body))

    def patch(self, plural, namespace, name, patch, style="merge"):
        headers = {"Content-Type": f"application/{style}-patch+json"}
        return _body(self.request("PATCH", plural, namespace, name, json=patch, headers=headers))


def _body(response):
    if not response.ok:
        raise OSError(f"{response.request.method} {response.url}: {response.text}")
    return response.json()
