"""How a replica's GPUs are divided. vLLM takes tensor × pipeline × data × prefill context.

Decode context parallelism reuses the tensor group's GPUs, so it is no factor.
"""

import math
from collections.abc import Mapping, Sequence

from tie_operator.resource._arguments import value_of

_FLAGS = {
    "pipeline": ("--pip[eline-parallel-size]", "-pp"),
    "data": ("--data-parallel-size", "-dp"),
    "prefill context": ("--prefill-c[ontext-parallel-size]", "-pc[p]"),
}
_LOCAL_DATA = ("--data-parallel-size-[local]", "-dpl")
_OTHER_NODES = (
    *("--nn[odes]", "-n", "--data-parallel-ra[nk]", "-dpn", "--data-parallel-e[xternal-lb]"),
    *("-dpe", "--data-parallel-ad[dress]", "-dpa"),
)
_BACKENDS = ("--dist[ributed-executor-backend]", "--data-parallel-b[ackend]", "-dpb")


def tensor_size(
    gpus: int, tensor: int | None, fields: Mapping[str, int | None], arguments: Sequence[str]
) -> int | None:
    """`tensor` if it is set, or else what the other sizes leave. Raises ValueError on a misfit."""
    sizes = {kind: _size(kind, fields.get(kind), arguments) for kind in _FLAGS}
    if not gpus or _spans_nodes(arguments):
        return tensor or gpus or None
    if local := _number(value_of(arguments, *_LOCAL_DATA)):
        sizes["data"] = local
    others = math.prod(sizes.values())
    factors = " × ".join(f"{kind} {size}" for kind, size in sizes.items() if size > 1)
    if tensor is None and gpus % others:
        raise ValueError(
            f"parallel sizes of {factors} need a multiple of {others} GPUs, not {gpus}"
        )
    if tensor and tensor * others > gpus:
        raise ValueError(
            f"parallel sizes of tensor {tensor} × {factors} need {tensor * others} GPUs, not {gpus}"
        )
    return tensor or gpus // others


def group_sizes(
    gpus: int,
    nodes: int,
    tensor: int | None,
    fields: Mapping[str, int | None],
    arguments: Sequence[str],
) -> tuple[int, int]:
    """The tensor and pipeline sizes over several nodes. Raises ValueError on a misfit.

    Left to itself, each node is one stage, since stages need the least of the network.
    """
    total = max(gpus, 1) * nodes
    sizes = {kind: _size(kind, fields.get(kind), arguments) for kind in _FLAGS}
    pipeline = sizes.pop("pipeline")
    others = math.prod(sizes.values())
    if fields.get("pipeline") is None and value_of(arguments, *_FLAGS["pipeline"]) is None:
        pipeline = total // (tensor * others) if tensor else nodes // math.gcd(nodes, others)
    tensor = tensor or total // (pipeline * others)
    ranks = tensor * pipeline * others
    if not ranks or ranks % nodes or (gpus and total % ranks):
        raise ValueError(f"the parallel sizes do not fit {nodes} nodes of {gpus} GPUs")
    return tensor, pipeline


def _size(kind: str, field: int | None, arguments: Sequence[str]) -> int:
    flag = _number(value_of(arguments, *_FLAGS[kind]))
    if field and flag and field != flag:
        raise ValueError(f"{kind}ParallelSize is {field}, but extraArgs make it {flag}")
    return field or flag or 1


def _number(word: str | None) -> int | None:
    """vLLM itself refuses what is no number."""
    return int(word) if word and word.isdecimal() and len(word) < 10 else None


def _spans_nodes(arguments: Sequence[str]) -> bool:
    """Then the sizes count GPUs outside the pod too."""
    if any(value_of(arguments, flag) == "ray" for flag in _BACKENDS):
        return True
    nodes, short, *others = (value_of(arguments, flag) for flag in _OTHER_NODES)
    return (_number(nodes or short) or 1) > 1 or any(each is not None for each in others)
