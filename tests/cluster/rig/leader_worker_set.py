"""LeaderWorkerSet's real CRD, controller and webhooks, beside the control plane."""

import base64
import json
import subprocess
from contextlib import contextmanager

import yaml

from tests.cluster.rig.cluster import schemaless_crds
from tests.cluster.rig.network import TETHERED
from tests.support.needs import cached
from tests.support.waiting import eventually

_WEBHOOKS = "https://127.0.0.1:9443"
#: The controller also watches these, which TIE does not use.
_UNUSED = {kind: f"{kind.lower()}s" for kind in ("DisaggregatedSet", "DisaggregatedSetRoleScaler")}
_ITS_PODS = {"key": "leaderworkerset.sigs.k8s.io/name", "operator": "Exists"}


@contextmanager
def leader_worker_set(cluster, folder):
    controller = cached("lws/controller", "install Go 1.26, and run `make cluster-setup`")
    [crd] = controller.parent.glob("*_leaderworkersets.yaml")
    cluster.kubectl("create", "-f", crd)
    cluster.apply(*schemaless_crds("disaggregatedset.x-k8s.io", _UNUSED))
    cluster.until_served("leaderworkerset.x-k8s.io", ["leaderworkersets"])
    cluster.until_served("disaggregatedset.x-k8s.io", _UNUSED.values())
    certificate = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=lws"]
    certificate += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "tls.key"]
    subprocess.run([*certificate, "-out", "tls.crt"], cwd=folder, check=True, capture_output=True)
    config = {
        "apiVersion": "config.lws.x-k8s.io/v1alpha1",
        "kind": "Configuration",
        "leaderElection": {"leaderElect": False},
        "internalCertManagement": {"enable": False},
        "metrics": {"bindAddress": "0"},
        "health": {"healthProbeBindAddress": "0"},
        "webhook": {"host": "127.0.0.1", "port": 9443, "certDir": str(folder)},
    }
    (folder / "config.json").write_text(json.dumps(config))
    hooks = "\n".join(map(json.dumps, _webhooks(controller.parent, folder / "tls.crt")))
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen(
            [
                *TETHERED,
                controller,
                f"--config={folder}/config.json",
                f"--kubeconfig={cluster.control_plane.kubeconfig}",
            ],
            stdout=log,
            stderr=log,
        )
    try:
        eventually(lambda: "Serving webhook server" in (folder / "log").read_text())
        cluster.kubectl("create", "-f", "-", stdin=hooks)
        yield
    finally:
        cluster.kubectl("delete", "--ignore-not-found", "-f", "-", stdin=hooks)
        process.kill()
        process.wait()
        cluster.kubectl("delete", "crd", "leaderworkersets.leaderworkerset.x-k8s.io")


def _webhooks(release, certificate):
    """As its own installation has them, but at an address, since no proxy serves Services here."""
    authority = base64.b64encode(certificate.read_bytes()).decode()
    for configuration in yaml.safe_load_all((release / "manifests.yaml").read_text()):
        for hook in configuration["webhooks"]:
            path = hook["clientConfig"]["service"]["path"]
            hook["clientConfig"] = {"url": _WEBHOOKS + path, "caBundle": authority}
            if hook["rules"][0]["resources"] == ["pods"]:
                hook["objectSelector"] = {"matchExpressions": [_ITS_PODS]}
        yield configuration
