"""Specs on which the API server and `tie render` must agree."""

MODEL = {"model": {"name": "org/model"}}


def _model(**fields):
    return {"model": {"name": "m", **fields}}


def _engine(**fields):
    return MODEL | {"engine": fields}


def _arguments(*words):
    return _engine(extraArgs=["--enforce-eager", *words])


def _adapters(*adapters, **fields):
    return {"model": {"name": "org/model", "adapters": list(adapters), **fields}}


_SQL = {"name": "sql", "source": "hf://org/sql-lora"}

#: The field that the refusal must name, and the spec.
BAD = [
    ("spec.model", {}),
    ("spec.model.name", {"model": {}}),
    ("spec.model.name", {"model": {"name": "--trust-remote-code"}}),
    ("spec.model.name", {"model": {"name": "org/model\n"}}),
    ("spec.model.servedName", _model(servedName="-x")),
    ("spec.model.revision", _model(revision="main", claim={"name": "c"})),
    ("spec.model.claim.path", _model(claim={"name": "c", "path": "a/../.."})),
    ("spec.model.claim.path", _model(claim={"name": "c", "path": "/etc"})),
    ("spec.model.tokenSecret.key", _model(tokenSecret={"name": "s"})),
    ("spec.model.tokenSecret.name", _model(tokenSecret={"name": "a/b", "key": "k"})),
    ("spec.replicas", MODEL | {"replicas": -1}),
    ("spec.replicas", MODEL | {"replicas": "2"}),
    ("spec.engin", MODEL | {"engin": {}}),
    ("spec.engine.gpus", _engine(gpus=0.5)),
    ("spec.engine.gpuResource", _engine(gpuResource="memory")),
    ("spec.engine.tensorParallelSize", _engine(tensorParallelSize=2)),
    ("spec.engine.tensorParallelSize", _engine(tensorParallelSize=0)),
    ("spec.engine.tensorParallelSize", _engine(gpus=4, tensorParallelSize=3)),
    ("spec.engine.resources", _engine(resources={"limits": {"nvidia.com/gpu": 2}})),
    ("spec.engine.resources.limits", _engine(resources={"limits": {"memory": "2GB"}})),
    ("spec.engine.env[0].name", _engine(env=[{"name": "PYTHONPATH", "value": "/"}])),
    ("spec.engine.env[0].name", _engine(env=[{"name": "VLLM_USE_RUST_FRONTEND", "value": "1"}])),
    ("spec.engine.env[0].valueFrom", _engine(env=[{"name": "A", "value": "", "valueFrom": {}}])),
    ("spec.engine.extraArgs[1]", _arguments("--port", "1")),
    ("spec.engine.extraArgs[1]", _arguments("--scheduler_cls=mine")),
    ("spec.engine.extraArgs[1]", _arguments("--max-num-se", "1")),
    ("spec.engine.extraArgs[1]", _arguments("-tp", "2")),
    ("spec.engine.extraArgs[1]", _arguments("-t=2")),
    ("spec.engine.extraArgs[1]", _arguments("-asc", "2")),
    ("spec.engine.extraArgs[1]", _arguments("--")),
    ("spec.engine.extraArgs[1]", _arguments("x" * 4097)),
    ("spec.engine.extraArgs[1]", _arguments("--dtype half")),
    ("spec.engine.extraArgs[1]", _arguments("-tp 2")),
    ("spec.engine.gpus", _engine(gpus=4, pipelineParallelSize=3)),
    ("spec.engine.gpus", _engine(gpus=4, tensorParallelSize=4, dataParallelSize=2)),
    ("spec.model.name", {"model": {"name": "pvc://models/llama"}}),
    ("spec.engine.nodes", _engine(nodes=0)),
    ("spec.engine.nodes", _engine(gpus=3, nodes=2, tensorParallelSize=3, pipelineParallelSize=1)),
    ("spec.engine.nodes", _engine(nodes=2, extraArgs=["--distributed-executor-backend", "ray"])),
    ("spec.engine.nodes", _engine(nodes=2, extraArgs=["--node_rank=1"])),
    ("spec.engine.tensorParallelSize", _engine(gpus=8, nodes=2, tensorParallelSize=32)),
    ("spec.model.aliases[0]", _model(aliases=["--api-key"])),
    ("spec.model.adapters", _adapters(_SQL, _SQL)),
    ("spec.model.adapters", _adapters(_SQL, aliases=["sql"])),
    ("spec.model.adapters", _adapters(_SQL | {"name": "org/model"})),
    ("spec.model.adapters[0].source", _adapters({"name": "sql"})),
    ("spec.model.adapters[0].source", _adapters(_SQL | {"source": "oci://org/sql"})),
    ("spec.model.adapters[0].source", _adapters(_SQL | {"source": "org/a; reboot"})),
    (
        "spec.model.adapters",
        _adapters() | {"engine": {"extraArgs": ["--worker-extension-cls=a.B"]}},
    ),
    ("spec.model.cacheClaim", _adapters(_SQL) | {"engine": {"nodes": 2}}),
    ("spec.service.labels", MODEL | {"service": {"labels": {"a b": "c"}}}),
    ("spec.service.labels", MODEL | {"service": {"labels": {"a": "b c"}}}),
    ("spec.scheduler.policy", MODEL | {"scheduler": {"policy": "lifo"}}),
    ("spec.scheduler.alpha", MODEL | {"scheduler": {"alpha": 1}}),
    ("spec.scheduler.betaMin", MODEL | {"scheduler": {"betaMin": 1}}),
    ("spec.scheduler.betaMin", MODEL | {"scheduler": {"betaMax": 0}}),
    ("spec.scheduler.maxWaitSeconds", MODEL | {"scheduler": {"maxWaitSeconds": 0}}),
    ("spec.objectives.ttftSeconds", MODEL | {"objectives": {}}),
    ("spec.objectives.tpotSeconds", MODEL | {"objectives": {"tpotSeconds": 0}}),
    ("spec.predictor.claim", MODEL | {"predictor": {"name": "a/b", "claim": {"name": "c"}}}),
    ("spec.router.replicas", MODEL | {"router": {"replicas": 0}}),
    ("spec.router.tenantHeader", MODEL | {"router": {"tenantHeader": "x team"}}),
    ("spec.autoscaling.maxReplicas", MODEL | {"autoscaling": {}}),
    ("spec.autoscaling.minReplicas", MODEL | {"autoscaling": {"minReplicas": 3, "maxReplicas": 2}}),
    ("spec.autoscaling.minReplicas", MODEL | {"autoscaling": {"minReplicas": 0, "maxReplicas": 2}}),
]

GOOD = [
    MODEL,
    MODEL | {"router": {}, "autoscaling": {"minReplicas": 0, "maxReplicas": 2}},
    MODEL | {"engine": None, "predictor": {}, "podTemplate": {}},
    _engine(gpus=0, tensorParallelSize=2),
    MODEL | {"objectives": {"tpotSeconds": 0.05}, "scheduler": {"protectCache": True}},
    _engine(gpus=8, tensorParallelSize=4),
    _engine(gpus=8, nodes=2, tensorParallelSize=16),
    _adapters(*(_SQL | {"name": f"{n:0256}"} for n in range(64)), aliases=["gpt-4o"]),
    _adapters(_SQL, cacheClaim={"name": "c"}) | {"engine": {"nodes": 2}},
    MODEL | {"service": {"labels": {"istio.io/use-waypoint": "none", "a": ""}}},
    _engine(gpus=8, pipelineParallelSize=2, dataParallelSize=2, restricted=True),
    _arguments("--chat-template=a b", "--response-role", "--- a b"),
    _engine(resources={"limits": {"cpu": 4, "memory": "1.5Gi", "rdma/ib": "1"}}),
    MODEL | {"scheduler": {"betaMin": 0, "betaMax": 0, "ageingFactor": 1, "nu": 3.5}},
    _arguments("--max-num-batched-tokens", "8192", "--model-impl=vllm", "--port-like", "port"),
    _arguments("--hf-overrides", '{"a": "--port=1"}'),
]
