"""The vLLM container."""

from kubernetes.utils.quantity import parse_quantity

from tie_operator.rendering import _adapters
from tie_operator.rendering._containers import (
    ENGINE_PORT,
    GROUP_PORT,
    PLUGIN,
    RESTRICTED,
    SOCKET,
    SOCKETS,
    Claims,
    from_secret,
    literal,
    probe,
    variables,
    words,
)
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._overlay import merge, overlay_of
from tie_operator.resource._arguments import value_of
from tie_operator.resource._schema import Json
from tie_operator.resource._spec import Spec

ENGINE = "vllm"
SHARED_MEMORY = {"name": "shm", "mountPath": "/dev/shm"}
HOME = {"name": "tie-home", "mountPath": "/opt/tie/home"}

_DRAIN = "tie.engine._drain"
# LeaderWorkerSet sets these variables, and the kubelet expands them.
_PLACE_IN_GROUP = ("--node-rank=$(LWS_WORKER_INDEX)", "--master-addr=$(LWS_LEADER_ADDRESS)")
_CPU_CACHE, _CPU_CACHE_GIB = "VLLM_CPU_KVCACHE_SPACE", 4
# Each of these may set the size of the cache, which the variable would override.
_CACHE_FLAGS = ("--kv-cache-m[emory-bytes]", "--gpu-m[emory-utilization]", "--config")
# The operator's own flags override a config file, but it has none to set against these.
_NOT_IN_CONFIG = ("--uds", "--headless", "--grpc", "--ssl-keyfile", "--ssl-certfile")


def engine_container(
    spec: Spec, installation: Installation, claims: Claims, *, worker: bool = False
) -> Json:
    """A `worker` runs its share of the model for a leader on another node, and has no API."""
    model, engine = spec.model, spec.engine
    mounts: list[Json] = [PLUGIN | {"readOnly": True}, SOCKETS, SHARED_MEMORY, HOME]
    source, revision = model.source
    if model.claim:
        source = claims.mount(model.claim, "model", mounts, read_only=True)
    values = _variables(spec)
    if model.cache_claim:
        cache = claims.mount(model.cache_claim, "cache", mounts, read_only=False)
        values |= {"HF_HOME": f"{cache}/huggingface", "VLLM_CACHE_ROOT": f"{cache}/vllm"}
        if engine.nodes > 1 and model.adapters is not None:
            # Every rank reads the copy that the leader takes from an object store.
            values["VLLM_ASSETS_CACHE"] = f"{cache}/vllm/assets"
    if model.adapters is not None:
        mounts += _adapters.adapter_mounts(model, claims)
        values["_TIE_ADAPTERS"] = _adapters.FILE
    env = [
        *variables(values),
        *from_secret("HF_TOKEN", model.token_secret),
        *from_secret("VLLM_API_KEY", model.api_key_secret),
    ]
    gpus = {"limits": {engine.gpu_resource: str(engine.gpus)}} if counts_gpus(spec) else {}
    # A leader may drain while its pod stays, and then fails /health.
    liveness = probe("/ping" if engine.nodes > 1 else "/health", "http", 10, seconds=120)
    return {
        "name": ENGINE,
        "image": engine.image or installation.image_for(engine.gpus, engine.gpu_resource),
        "command": ["python3", "-m", "tie.engine"],
        "args": [
            literal(source),
            *_flags(spec, revision, fit_context=_CPU_CACHE in values, worker=worker),
            *map(literal, engine.extra_args),
        ],
        "env": merge(env, [variable.as_json() for variable in engine.env], "env"),
        "ports": [{"name": "http", "containerPort": ENGINE_PORT}],
        "resources": merge(engine.resources.as_json(), gpus),
        "volumeMounts": mounts,
        "startupProbe": _health(2, seconds=engine.startup_seconds),
        # Patient, because an overloaded server answers slowly just when it is needed most.
        "readinessProbe": _health(5, seconds=30),
        "livenessProbe": liveness | {"terminationGracePeriodSeconds": 30},
        "lifecycle": {
            "preStop": {"exec": {"command": ["python3", "-m", _DRAIN, f"{ENGINE_PORT}"]}}
        },
        "securityContext": RESTRICTED if engine.restricted else {"allowPrivilegeEscalation": False},
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }


def counts_gpus(spec: Spec) -> bool:
    """Whether the pod asks for `gpuResource`, and does not get its GPUs from resource claims.

    Claims may be for other devices, such as a network's. Then `podTemplate` names the limit too.
    """
    for container in overlay_of(spec.pod_template.spec, "containers", ENGINE):
        if isinstance(resources := container.get("resources"), dict) and resources.get("claims"):
            limits = resources.get("limits")
            if not (isinstance(limits, dict) and limits.get(spec.engine.gpu_resource)):
                return False
    return spec.engine.gpus > 0


def _flags(spec: Spec, revision: str | None, *, fit_context: bool, worker: bool) -> list[str]:
    model, engine = spec.model, spec.engine
    tensor, pipeline = engine.tensor_and_pipeline_sizes
    names = model.served_names
    flags = words({"host": "0.0.0.0", "port": ENGINE_PORT})
    if len(names) == 1:
        flags += words({"served-model-name": names[0]})
    else:
        flags += ["--served-model-name", *map(literal, names)]
    flags += words(
        {
            "revision": revision,
            "tensor-parallel-size": tensor,
            "pipeline-parallel-size": pipeline,
            "data-parallel-size": engine.data_parallel_size,
            "max-num-seqs": engine.max_num_seqs,
            # A cache that the user did not size must not be why the model cannot start.
            "max-model-len": engine.max_model_len or ("auto" if fit_context else None),
            # Data parallelism would start one for each engine, and vLLM drains only a lone one.
            "api-server-count": None if worker else 1,
            "headless": worker,
            "middleware": f"{_DRAIN}.Drain",
            "shutdown-timeout": engine.drain_seconds,
        }
    )
    if model.adapters is not None:
        flags += words(_adapters.FLAGS)
    if engine.nodes > 1:
        flags += words({"distributed-executor-backend": "mp", "nnodes": engine.nodes})
        flags += _PLACE_IN_GROUP
    return flags


def _variables(spec: Spec) -> dict[str, str]:
    engine = spec.engine
    values = {"PYTHONPATH": PLUGIN["mountPath"], "TIE_SOCKET": SOCKET}
    values["_TIE_HOME"] = HOME["mountPath"]
    if engine.nodes > 1:
        values["_TIE_GROUP_PORTS"] = f"{ENGINE_PORT} {GROUP_PORT}"
    if engine.restricted:
        values |= {"HOME": HOME["mountPath"], "USER": "vllm"}
    if value_of(engine.extra_args, "--config") is not None:
        key = ["--api-key"] if spec.model.api_key_secret else []
        values["_TIE_OWNED_FLAGS"] = " ".join([*key, *_NOT_IN_CONFIG])
    if not (engine.gpus or _sizes_the_cache(spec)):
        # vLLM would claim 92% of the node's memory, and exit if that is not free.
        amounts = (engine.resources.requests or {}) | (engine.resources.limits or {})
        memory = parse_quantity(amounts.get("memory", 0))
        values[_CPU_CACHE] = str(max(1, int(memory) // 4 >> 30) if memory else _CPU_CACHE_GIB)
    return values


def _sizes_the_cache(spec: Spec) -> bool:
    """Whether the user does, or may through a ConfigMap that the operator cannot read."""
    overlay = str(spec.pod_template.spec)
    return (
        value_of(spec.engine.extra_args, *_CACHE_FLAGS) is not None
        or any(variable.name == _CPU_CACHE for variable in spec.engine.env)
        or any(repr(name) in overlay for name in (_CPU_CACHE, "envFrom"))
    )


def _health(period: int, *, seconds: int) -> Json:
    return probe("/health", "http", period, seconds=seconds)
