"""A container's variables, command and volumes, as a kubelet reads them from a Pod."""

import base64
import re

from tests.cluster.rig.control_plane import PORT
from tests.cluster.rig.network import NODE_IP


class CannotStartError(Exception):
    """Its arguments are the kubelet's reason and message."""


def expand(text, env):
    return re.sub(r"\$\$|\$\((\w+)\)", lambda m: env.get(m[1], m[0]) if m[1] else "$", text)


def environment(client, pod, container, ip):
    namespace = pod["metadata"]["namespace"]
    env = {"KUBERNETES_SERVICE_HOST": NODE_IP, "KUBERNETES_SERVICE_PORT": str(PORT)}
    if pod["spec"]["enableServiceLinks"]:
        for service in client.list("services", namespace):
            name, spec = service["metadata"]["name"].upper().replace("-", "_"), service["spec"]
            env[f"{name}_PORT"] = f"tcp://{spec['clusterIP']}:{spec['ports'][0]['port']}"
    for variable in container.get("env", []):
        if "valueFrom" not in variable:
            env[variable["name"]] = expand(variable.get("value", ""), env)
            continue
        if variable["valueFrom"].get("fieldRef", {}).get("fieldPath") == "status.podIP":
            env[variable["name"]] = ip
            continue
        reference = variable["valueFrom"]["secretKeyRef"]
        if secret := client.get("secrets", namespace, reference["name"]):
            env[variable["name"]] = base64.b64decode(secret["data"][reference["key"]]).decode()
        elif not reference.get("optional"):
            message = f'secret "{reference["name"]}" not found'
            raise CannotStartError("CreateContainerConfigError", message)
    return env


def user(image, pod, container):
    context = pod["spec"].get("securityContext", {}) | container.get("securityContext", {})
    uid = context.get("runAsUser", image.user)
    if uid == 0 and context.get("runAsNonRoot"):
        message = "container has runAsNonRoot and image will run as root"
        raise CannotStartError("CreateContainerConfigError", message)
    return uid


def volume(client, pod, spec, folder):
    """The folder on this machine that holds the volume."""
    namespace = pod["metadata"]["namespace"]
    if claim := spec.get("persistentVolumeClaim"):
        bound = client.get("persistentvolumeclaims", namespace, claim["claimName"])
        return client.get("persistentvolumes", None, bound["spec"]["volumeName"])["spec"][
            "hostPath"
        ]["path"]
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o777)
    if "projected" in spec:
        write_credentials(client, pod, folder)
    elif "downwardAPI" in spec:
        write_annotations(pod, spec, folder)
    else:
        assert "emptyDir" in spec, f"this node cannot mount {spec}"
    return folder


def write_annotations(pod, spec, folder):
    for item in spec["downwardAPI"]["items"]:
        name = re.fullmatch(r"metadata\.annotations\['(.*)'\]", item["fieldRef"]["fieldPath"])[1]
        (folder / "draft").write_text(pod["metadata"]["annotations"].get(name, ""))
        (folder / "draft").replace(folder / item["path"])


def write_credentials(client, pod, folder):
    metadata = pod["metadata"]
    namespace, account = metadata["namespace"], pod["spec"]["serviceAccountName"]
    request = {"spec": {"expirationSeconds": 3600}}
    token = client.create("serviceaccounts", namespace, request, f"{account}/token")
    authority = client.get("configmaps", namespace, "kube-root-ca.crt")
    (folder / "ca.crt").write_text(authority["data"]["ca.crt"])
    (folder / "namespace").write_text(namespace)
    (folder / "token").write_text(token["status"]["token"])
