"""The `model` and `engine` sections: what vLLM serves, and how it runs."""

import re
from typing import Annotated

from pydantic import Field

from tie_operator.resource._references import Claim, Resources, SecretKey
from tie_operator.resource._schema import (
    Embedded,
    HubId,
    Image,
    Rule,
    Section,
    or_default,
    text,
)

_NVIDIA = "nvidia.com/gpu"

# Flags that a field sets, then flags that would hide vLLM from its probes, Service or drain.
RESERVED_FLAGS = (
    *("--model", "--revision", "--served-model-name", "--api-key", "--max-num-seqs"),
    *("--max-model-len", "--tensor-parallel-size", "--shutdown-timeout", "--scheduler-cls"),
    *("--host", "--port", "--uds", "--headless", "--grpc", "--ssl-keyfile", "--ssl-certfile"),
    "--api-server-count",
)
_SHORT_FORMS = "^-(tp?|asc?)(=|$)"
# vLLM's Rust front end runs no Python middleware, and so no drain.
_RESERVED_VARIABLES = ["PYTHONPATH", "TIE_SOCKET", "VLLM_USE_RUST_FRONTEND"]


def _is_reserved(argument: str) -> bool:
    """vLLM also takes `--flag=value`, underscores, and any unambiguous start of a flag."""
    flag = argument.split("=")[0].replace("_", "-")
    if flag.startswith("--"):
        return any(reserved.startswith(flag) for reserved in RESERVED_FLAGS)
    return bool(re.match(_SHORT_FORMS, flag))


_NOT_RESERVED = Rule(
    "the operator owns this flag: use the field for it (see kubectl explain "
    "tieinference.spec.engine.extraArgs)",
    f"!self.matches('{_SHORT_FORMS}') && !(self.startsWith('--') && "
    f"' {' '.join(RESERVED_FLAGS)}'.contains(' ' + self.find('^[^=]*').replace('_', '-')))",
    lambda argument: not _is_reserved(argument),
)


class Model(Section):
    name: HubId
    """The model's Hugging Face id. With `claim`, only a name for it."""
    revision: Annotated[str, text("[A-Za-z0-9_][-A-Za-z0-9_./]*", 256)] | None = None
    """A branch, tag or commit on the hub. Pin one, so that all replicas load the same weights."""
    token_secret: SecretKey | None = None
    """A Hugging Face token, for gated and private models."""
    claim: Claim | None = None
    """Load the model from a volume, mounted read-only, instead of the hub."""
    cache_claim: Claim | None = None
    """Keep downloads and compiled kernels on a volume, so that later pods start sooner."""
    served_name: Annotated[str, text(r"[^-\x00-\x1f][^\x00-\x1f]*", 256)] | None = None
    """The name that clients send as `model`. Unset means `name`."""
    api_key_secret: SecretKey | None = None
    """A key that clients must send as their bearer token. Unset leaves the endpoint open."""

    rules = (
        Rule(
            "applies to the hub, so it cannot go with claim",
            "!(has(self.claim) && has(self.revision))",
            lambda model: not (model.claim and model.revision),
            field="revision",
        ),
    )


class Variable(Section):
    name: Annotated[str, text("[A-Za-z_][-A-Za-z0-9_.]*", 253)]
    """The variable's name."""
    value: str | None = Field(default=None, max_length=32768)
    """Its value, as in a Pod."""
    value_from: Embedded | None = None
    """Where its value comes from, as in a Pod."""

    rules = (
        Rule(
            f"the operator owns {', '.join(_RESERVED_VARIABLES)}",
            f"!(self.name in {_RESERVED_VARIABLES})",
            lambda variable: variable.name not in _RESERVED_VARIABLES,
            field="name",
        ),
        Rule(
            "cannot go with value",
            "!(has(self.value) && has(self.valueFrom))",
            lambda variable: variable.value is None or variable.value_from is None,
            field="valueFrom",
        ),
    )


class Engine(Section):
    image: Image | None = None
    """A stock vLLM image. Unset means the chart's `engine.image`, or `engine.cpuImage`."""
    gpus: int = Field(default=1, ge=0, le=64)
    """GPUs for each replica. 0 runs on the CPU."""
    gpu_resource: Annotated[str, text("[a-z0-9][-a-z0-9.]*/[A-Za-z0-9][-A-Za-z0-9_.]*", 253)] = (
        _NVIDIA
    )
    """The name under which nodes offer those GPUs. Pods tolerate a taint of the same name."""
    tensor_parallel_size: int | None = Field(default=None, ge=1, le=64)
    """How many GPUs each layer is split over. Unset means all of `gpus`."""
    max_num_seqs: int | None = Field(default=None, ge=1, le=65536)
    """Slots: how many requests run at once. The rest queue. Unset leaves it to vLLM."""
    max_model_len: int | None = Field(default=None, ge=1, le=2**31 - 1)
    """The context length in tokens. Unset means the model's own."""
    extra_args: list[Annotated[str, Field(max_length=4096), _NOT_RESERVED]] = Field(
        default=[],
        max_length=128,
        description="More vLLM arguments, one word an item, passed as written. Refused, because "
        f"the operator owns them: {', '.join(f'`{flag}`' for flag in RESERVED_FLAGS)}.",
    )
    env: list[Variable] = Field(default=[], max_length=128)
    """Environment variables for vLLM, apart from `PYTHONPATH`, `TIE_SOCKET` and
    `VLLM_USE_RUST_FRONTEND`."""
    resources: Resources = Resources()
    """CPU and memory for vLLM. /dev/shm counts as memory."""
    startup_seconds: int = Field(default=3600, ge=10, le=86400)
    """How long vLLM may take to download and load the model before it is restarted."""
    drain_seconds: int = Field(default=600, ge=10, le=86400)
    """How long a stopping pod may take to finish its queued and running requests."""

    rules = (
        Rule(
            "must divide gpus",
            f"!has(self.tensorParallelSize) || self.tensorParallelSize < 1 || "
            f"{or_default('gpus', 1)} % self.tensorParallelSize == 0",
            lambda engine: engine.gpus % (engine.tensor_parallel_size or 1) == 0,
            field="tensorParallelSize",
        ),
        Rule(
            "must not ask for GPUs: set gpus",
            "!has(self.resources) || "
            + " && ".join(
                f"!(has(self.resources.{side}) && "
                f"{or_default('gpuResource', _NVIDIA)} in self.resources.{side})"
                for side in ("requests", "limits")
            ),
            lambda engine: all(
                engine.gpu_resource not in side for side in engine.resources.as_json().values()
            ),
            field="resources",
        ),
    )
