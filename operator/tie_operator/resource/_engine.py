"""The `engine` section: how vLLM runs."""

import math
import re
from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic_core import PydanticCustomError

from tie_operator.resource._arguments import NOT_RESERVED, ONE_WORD, RESERVED_FLAGS
from tie_operator.resource._parallelism import group_sizes, tensor_size
from tie_operator.resource._references import Resources
from tie_operator.resource._schema import (
    Embedded,
    Image,
    Rule,
    Section,
    or_default,
    text,
)

_NVIDIA = "nvidia.com/gpu"

# vLLM's Rust front end runs no Python middleware, and so no drain.
_RESERVED_VARIABLES = ["PYTHONPATH", "TIE_SOCKET", "VLLM_USE_RUST_FRONTEND"]
_SIZES = " * ".join(or_default(f"{kind}ParallelSize", 1) for kind in ("tensor", "pipeline", "data"))
_NODES = or_default("nodes", 1)
_ALL_GPUS = f"{or_default('gpus', 1)} * {_NODES}"
_PLACEMENT = "^(--nn|--node.r|--master.a|-n$|(.*=)?ray$)"


def _sizes_fit_the_gpus(*, on_one_node: bool) -> tuple[Rule, Rule]:
    """The messages speak of nodes only to those who have set them."""
    exempt = f"{_NODES} {'!=' if on_one_node else '=='} 1"

    def divides(engine: "Engine", size: int) -> bool:
        return (engine.nodes == 1) != on_one_node or engine.gpus * engine.nodes % size == 0

    multiple = "must be 0, or a multiple of the product of the parallel sizes"
    return (
        Rule(
            "must divide gpus" if on_one_node else "must divide gpus × nodes",
            f"{exempt} || !has(self.tensorParallelSize) || self.tensorParallelSize < 1 || "
            f"{_ALL_GPUS} % self.tensorParallelSize == 0",
            lambda engine: divides(engine, engine.tensor_parallel_size or 1),
            field="tensorParallelSize",
        ),
        Rule(
            multiple if on_one_node else f"times nodes {multiple}",
            f"{exempt} || !(has(self.pipelineParallelSize) || has(self.dataParallelSize)) || "
            f"{_SIZES} < 1 || {_ALL_GPUS} % ({_SIZES}) == 0",
            lambda engine: divides(engine, engine.fields_product),
            field="gpus",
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
    """A stock vLLM image. Unset means the chart's image for `gpuResource`, or for the CPU."""
    gpus: int = Field(default=1, ge=0, le=64)
    """GPUs for each pod. 0 runs on the CPU."""
    nodes: int = Field(default=1, ge=1, le=64)
    """Pods for each replica. More than one needs LeaderWorkerSet."""
    gpu_resource: Annotated[str, text("[a-z0-9][-a-z0-9.]*/[A-Za-z0-9][-A-Za-z0-9_.]*", 253)] = (
        _NVIDIA
    )
    """The name under which nodes offer those GPUs. Pods tolerate a taint of the same name."""
    tensor_parallel_size: int | None = Field(default=None, ge=1, le=64)
    """How many GPUs each layer is split over. Unset means a replica's GPUs over the other
    parallel sizes, those in `extraArgs` included."""
    pipeline_parallel_size: int | None = Field(default=None, ge=1, le=64)
    """How many stages the layers are divided into. With `nodes`, unset means one for each node,
    or what the other sizes leave."""
    data_parallel_size: int | None = Field(default=None, ge=1, le=64)
    """How many engines one replica runs, each on GPUs of its own."""
    max_num_seqs: int | None = Field(default=None, ge=1, le=65536)
    """Slots: how many requests run at once. The rest queue. Unset leaves it to vLLM."""
    max_model_len: int | None = Field(default=None, ge=1, le=2**31 - 1)
    """The context length in tokens. Unset means the model's own, or on the CPU as much of that
    as fits the default cache."""
    extra_args: list[Annotated[str, Field(max_length=4096), NOT_RESERVED, ONE_WORD]] = Field(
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
    restricted: bool = False
    """Meet the restricted Pod Security Standard: vLLM runs as its image's user 2000, with no
    capabilities."""
    startup_seconds: int = Field(default=3600, ge=10, le=86400)
    """How long vLLM may take to download and load the model before it is restarted."""
    drain_seconds: int = Field(default=600, ge=10, le=86400)
    """How long a stopping pod may take to finish its queued and running requests."""

    rules = (
        *_sizes_fit_the_gpus(on_one_node=True),
        *_sizes_fit_the_gpus(on_one_node=False),
        Rule(
            "must divide the product of the parallel sizes",
            "!(has(self.tensorParallelSize) && has(self.pipelineParallelSize)) || "
            f"{_NODES} < 1 || {_SIZES} % {_NODES} == 0",
            lambda engine: (
                not (engine.tensor_parallel_size and engine.pipeline_parallel_size)
                or engine.fields_product % engine.nodes == 0
            ),
            field="nodes",
        ),
        Rule(
            "cannot go with Ray, --nnodes, --node-rank or --master-addr in extraArgs",
            f"{_NODES} == 1 || !has(self.extraArgs) || "
            f"self.extraArgs.all(word, !word.matches('{_PLACEMENT}'))",
            lambda engine: (
                engine.nodes == 1 or not any(re.match(_PLACEMENT, w) for w in engine.extra_args)
            ),
            field="nodes",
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

    @property
    def fields_product(self) -> int:
        sizes = self.tensor_parallel_size, self.pipeline_parallel_size, self.data_parallel_size
        return math.prod(size or 1 for size in sizes)

    @property
    def tensor_and_pipeline_sizes(self) -> tuple[int | None, int | None]:
        fields = {"pipeline": self.pipeline_parallel_size, "data": self.data_parallel_size}
        given = self.tensor_parallel_size, fields, self.extra_args
        if self.nodes > 1:
            return group_sizes(self.gpus, self.nodes, *given)
        return tensor_size(self.gpus, *given), self.pipeline_parallel_size

    @model_validator(mode="after")
    def _fits_its_gpus(self) -> Self:
        """Beyond the API server, which cannot read flags as vLLM does."""
        try:
            _ = self.tensor_and_pipeline_sizes
        except ValueError as error:
            raise PydanticCustomError("rule", str(error), {"field": "extraArgs"}) from None
        return self
