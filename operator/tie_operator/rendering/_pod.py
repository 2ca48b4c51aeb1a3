"""The pod: stock vLLM, the init container that hands it the plug-in, and the sidecar."""

import math
from pathlib import PurePosixPath

from tie_operator.rendering._installation import Installation
from tie_operator.rendering._overlay import merge
from tie_operator.resource._inference import Inference
from tie_operator.resource._references import Claim, SecretKey
from tie_operator.resource._schema import Json
from tie_operator.resource._spec import Spec

ENGINE, ENGINE_PORT, SIDECAR_PORT = "vllm", 8000, 9400

_PLUGIN = {"name": "tie-plugin", "mountPath": "/opt/tie/plugin"}
_SOCKETS = {"name": "tie-socket", "mountPath": "/run/tie"}
_SCRATCH = {"name": "tie-scratch", "mountPath": "/tmp"}
_SHARED_MEMORY = {"name": "shm", "mountPath": "/dev/shm"}
_SOCKET = f"{_SOCKETS['mountPath']}/tie.sock"
_DRAIN = "tie.engine._drain"
_STARTUP_PERIOD = 2

_RESTRICTED = {
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "readOnlyRootFilesystem": True,
    "runAsNonRoot": True,
    "seccompProfile": {"type": "RuntimeDefault"},
}


def pod_template(inference: Inference, installation: Installation) -> Json:
    spec, claims = inference.spec, _Claims()
    engine = _engine(spec, installation, claims)
    helpers = _plugin_and_sidecar(spec, installation, claims)
    pod = {
        "automountServiceAccountToken": False,
        # A Service named vllm would otherwise set VLLM_PORT to a URL, which vLLM dies on.
        "enableServiceLinks": False,
        "terminationGracePeriodSeconds": spec.engine.drain_seconds,
        "initContainers": helpers,
        "containers": [engine],
        "volumes": [
            *({"name": mount["name"], "emptyDir": {}} for mount in (_PLUGIN, _SOCKETS, _SCRATCH)),
            {"name": _SHARED_MEMORY["name"], "emptyDir": {"medium": "Memory"}},
            *claims.volumes(),
        ],
    }
    template: Json = merge({"metadata": {}, "spec": pod}, spec.pod_template.as_json())
    theirs = template["spec"].get("tolerations", [])
    if spec.engine.gpus and isinstance(theirs, list):
        taint = {"key": spec.engine.gpu_resource, "operator": "Exists", "effect": "NoSchedule"}
        template["spec"]["tolerations"] = [taint, *theirs]
    template["metadata"]["labels"] = template["metadata"].get("labels", {}) | inference.labels
    return template


class _Claims:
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


def _engine(spec: Spec, installation: Installation, claims: _Claims) -> Json:
    model, engine = spec.model, spec.engine
    mounts: list[Json] = [_PLUGIN | {"readOnly": True}, _SOCKETS, _SHARED_MEMORY]
    source = model.name
    if model.claim:
        source = claims.mount(model.claim, "model", mounts, read_only=True)
    variables = {"PYTHONPATH": _PLUGIN["mountPath"], "TIE_SOCKET": _SOCKET}
    if model.cache_claim:
        cache = claims.mount(model.cache_claim, "cache", mounts, read_only=False)
        variables |= {"HF_HOME": f"{cache}/huggingface", "VLLM_CACHE_ROOT": f"{cache}/vllm"}
    env = [
        *({"name": name, "value": _literal(value)} for name, value in variables.items()),
        *_from_secret("HF_TOKEN", model.token_secret),
        *_from_secret("VLLM_API_KEY", model.api_key_secret),
    ]
    flags = {
        "host": "0.0.0.0",
        "port": ENGINE_PORT,
        "served-model-name": model.served_name or model.name,
        "revision": model.revision,
        "tensor-parallel-size": engine.tensor_parallel_size or engine.gpus or None,
        "max-num-seqs": engine.max_num_seqs,
        "max-model-len": engine.max_model_len,
        # Data parallelism would start one for each engine, and vLLM drains only a lone one.
        "api-server-count": 1,
        "middleware": f"{_DRAIN}.Drain",
        "shutdown-timeout": engine.drain_seconds,
    }
    gpus = {"limits": {engine.gpu_resource: str(engine.gpus)}} if engine.gpus else {}
    stock_image = installation.engine_image if engine.gpus else installation.cpu_engine_image
    return {
        "name": ENGINE,
        "image": engine.image or stock_image,
        "command": ["python3", "-m", "tie.engine"],
        "args": [_literal(word) for word in (source, *_words(flags), *engine.extra_args)],
        "env": merge(env, [variable.as_json() for variable in engine.env], "env"),
        "ports": [{"name": "http", "containerPort": ENGINE_PORT}],
        "resources": merge(engine.resources.as_json(), gpus),
        "volumeMounts": mounts,
        "startupProbe": _probe(_STARTUP_PERIOD, seconds=engine.startup_seconds),
        # Patient, because an overloaded server answers slowly just when it is needed most.
        "readinessProbe": _probe(5, seconds=30),
        "livenessProbe": _probe(10, seconds=120) | {"terminationGracePeriodSeconds": 30},
        "lifecycle": {
            "preStop": {"exec": {"command": ["python3", "-m", _DRAIN, f"{ENGINE_PORT}"]}}
        },
        "securityContext": {"allowPrivilegeEscalation": False},
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }


def _plugin_and_sidecar(spec: Spec, installation: Installation, claims: _Claims) -> list[Json]:
    predictor = spec.predictor
    mounts: list[Json] = [_SOCKETS, _SCRATCH]
    source = predictor.name
    if predictor.claim:
        source = claims.mount(predictor.claim, "predictor", mounts, read_only=True)
    flags = {
        "socket": _SOCKET,
        "http-host": "0.0.0.0",
        "http-port": SIDECAR_PORT,
        "keep-alive": True,
        **{name.replace("_", "-"): value for name, value in spec.scheduler},
        "predictor": source,
        "batch-size": predictor.batch_size,
        "batch-wait-ms": predictor.batch_wait_ms,
        "no-online-learning": not predictor.online_learning,
        "state-dir": f"{_SCRATCH['mountPath']}/state",
    }
    common = {
        "image": spec.sidecar.image or installation.sidecar_image,
        "resources": spec.sidecar.resources.as_json(),
        "securityContext": _RESTRICTED,
    }
    plugin = {
        "name": "tie-plugin",
        "command": ["tie", "install-plugin", _PLUGIN["mountPath"]],
        "volumeMounts": [_PLUGIN],
    }
    # No probes, and its Secret is optional: either could keep vLLM from starting or serving.
    sidecar = {
        "name": "tie-sidecar",
        "restartPolicy": "Always",
        "command": ["tie", "sidecar"],
        "args": [_literal(word) for word in _words(flags)],
        "env": [
            {"name": "HOME", "value": _SCRATCH["mountPath"]},
            *_from_secret("HF_TOKEN", predictor.token_secret, optional=True),
        ],
        "ports": [{"name": "tie-metrics", "containerPort": SIDECAR_PORT}],
        "volumeMounts": mounts,
    }
    return [plugin | common, sidecar | common]


def _probe(period: int, *, seconds: int) -> Json:
    return {
        "httpGet": {"path": "/health", "port": "http"},
        "periodSeconds": period,
        "timeoutSeconds": max(period, 5),
        "failureThreshold": math.ceil(seconds / period),
    }


def _from_secret(variable: str, secret: SecretKey | None, **options: bool) -> list[Json]:
    if secret is None:
        return []
    return [{"name": variable, "valueFrom": {"secretKeyRef": secret.as_json() | options}}]


def _words(flags: Json) -> list[str]:
    return [
        f"--{flag}" if value is True else f"--{flag}={value}"
        for flag, value in flags.items()
        if value is not None and value is not False
    ]


def _literal(word: str) -> str:
    """The kubelet would expand $(NAME), and reads $$ as $."""
    return word.replace("$", "$$")
