"""What the operator's containers have in common."""

import math
from pathlib import PurePosixPath

from tie_operator.resource._references import Claim, SecretKey
from tie_operator.resource._schema import Json

ENGINE_PORT, SIDECAR_PORT = 8000, 9400
PICKER_PORT, ENVOY_STATUS_PORT = 9401, 9902
GROUP_PORT = 9402
GATEWAY_PORT, GATEWAY_HEALTH_PORT = 9003, 9004

PLUGIN = {"name": "tie-plugin", "mountPath": "/opt/tie/plugin"}
SOCKETS = {"name": "tie-socket", "mountPath": "/run/tie"}
SCRATCH = {"name": "tie-scratch", "mountPath": "/tmp"}
SOCKET = f"{SOCKETS['mountPath']}/tie.sock"

#: What the restricted Pod Security Standard asks of a container.
RESTRICTED = {
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "runAsNonRoot": True,
    "seccompProfile": {"type": "RuntimeDefault"},
}
LOCKED_DOWN = RESTRICTED | {"readOnlyRootFilesystem": True}


class Claims:
    """One volume for each claim, however often it is mounted: a kubelet can hang on two."""

    def __init__(self) -> None:
        self._volumes: dict[str, str] = {}

    def mount(self, claim: Claim, role: str, mounts: list[Json], *, read_only: bool) -> str:
        """Return the claim's folder. Not a subPath, which would break a hub snapshot's links."""
        volume, root = self._volumes.setdefault(claim.name, role), f"/mnt/{role}"
        mounts.append(
            {"name": volume, "mountPath": root} | ({"readOnly": True} if read_only else {})
        )
        return str(PurePosixPath(root, claim.path))

    def volumes(self) -> list[Json]:
        return [
            {"name": volume, "persistentVolumeClaim": {"claimName": claim}}
            for claim, volume in self._volumes.items()
        ]


def probe(path: str, port: str, period: int, *, seconds: int) -> Json:
    return {
        "httpGet": {"path": path, "port": port},
        "periodSeconds": period,
        "timeoutSeconds": max(period, 5),
        "failureThreshold": math.ceil(seconds / period),
    }


def variables(values: dict[str, str]) -> list[Json]:
    return [{"name": name, "value": literal(value)} for name, value in values.items()]


def from_secret(variable: str, secret: SecretKey | None, **options: bool) -> list[Json]:
    if secret is None:
        return []
    return [{"name": variable, "valueFrom": {"secretKeyRef": secret.as_json() | options}}]


def words(flags: Json) -> list[str]:
    """A list repeats its flag."""
    return [
        literal(f"--{flag}" if value is True else f"--{flag}={value}")
        for flag, given in flags.items()
        for value in (given if isinstance(given, list) else [given])
        if value is not None and value is not False
    ]


def literal(word: str) -> str:
    """The kubelet would expand $(NAME), and reads $$ as $."""
    return word.replace("$", "$$")
