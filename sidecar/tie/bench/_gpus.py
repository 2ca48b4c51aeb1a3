"""The GPUs that can be named, and what AIConfigurator's files say of them."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tie._errors import TieError
from tie.scheduling.cost._model import Limits

_GIB = 2**30


class Gpu(NamedTuple):
    memory: float
    #: Bytes a second, dense bfloat16 operations a second, and bytes a second to the next GPU.
    bandwidth: float
    flops: float
    link: float
    #: The GPU whose timings it uses.
    timed_as: str


_GEFORCE = {
    "rtx_3090": Gpu(24 * _GIB, 936e9, 71e12, 32e9, "a100_sxm"),
    "rtx_4090": Gpu(24 * _GIB, 1008e9, 165.2e12, 32e9, "l40s"),
    "rtx_5090": Gpu(32 * _GIB, 1792e9, 209.5e12, 64e9, "rtx_pro_6000_server"),
}
_UNTIMED = {"a100_pcie": "a100_sxm", "a30": "a100_sxm", "h100_pcie": "h100_sxm", "l4": "l40s"}


def named(name: str) -> Gpu:
    if name not in _all():
        raise TieError(f"--gpu {name} is not known. These are: {', '.join(sorted(_all()))}")
    return _all()[name]


def default_limits(name: str) -> Limits:
    """vLLM's own for that GPU."""
    memory = named(name).memory / _GIB
    if memory < 70 or "a100" in name:
        return Limits(256, step_tokens=2048)
    return Limits(1024, step_tokens=8192 if memory < 160 else 16384)


def reference(name: str) -> Gpu:
    """The figures of the timed GPU that this one's are compared with.

    A GeForce card's arithmetic is capped by design and not by power, so it sustains its published
    rate. That corresponds to the rate that the timed GPU sustains, which is below its own peak.
    """
    timed = named(named(name).timed_as)
    if name not in _GEFORCE:
        return timed
    table = _tables(timed.timed_as, "gemm", "gemm_perf")[-1]
    large = table[(table.gemm_dtype == "bfloat16") & (table[["m", "n", "k"]].min(axis=1) >= 2048)]
    return timed._replace(flops=(2000.0 * large.m * large.n * large.k / large.latency).median())


def all_reduce_slowdown(name: str, gpus: int) -> Callable[[float], float]:
    """By the numbers in a message: the slowest of NVIDIA's timings over the newest, which it uses.

    Over PCIe they differ threefold between hosts. A plan should not count on the best.
    """
    curves = [
        rows.groupby("message_size").latency.min()
        for table in _tables(named(name).timed_as, "comm", "custom_allreduce_perf")
        if len(rows := table[table.num_gpus == gpus])
    ]

    def slowdown(numbers: float) -> float:
        times = [float(np.interp(numbers, curve.index, curve)) for curve in curves] or [1.0]
        return max(times) / times[-1]

    return slowdown


def _systems() -> Path:
    try:
        return Path(str(files("aiconfigurator_core"))) / "systems"
    except ModuleNotFoundError:
        raise TieError(
            '--gpu needs AIConfigurator. In a checkout of TIE, run: pip install ".[hardware]"'
        ) from None


@cache
def _all() -> dict[str, Gpu]:
    systems, found = _systems(), dict(_GEFORCE)
    import yaml

    for path in systems.glob("*.yaml"):
        if path.stem in _UNTIMED or (systems / "data" / path.stem / "gemm/vllm").is_dir():
            spec = yaml.safe_load(path.read_text())
            figures = (spec["gpu"][key] for key in ("mem_capacity", "mem_bw", "bfloat16_tc_flops"))
            link, timed_as = spec["node"]["intra_node_bw"], _UNTIMED.get(path.stem, path.stem)
            found[path.stem] = Gpu._make((*figures, link, timed_as))
    return found


def _tables(gpu: str, family: str, name: str) -> list[Any]:
    """One for each release of vLLM, oldest first."""
    import pandas

    paths = (_systems() / "data" / gpu / family / "vllm").glob(f"*/{name}.parquet")
    return [pandas.read_parquet(path) for path in sorted(paths)]
