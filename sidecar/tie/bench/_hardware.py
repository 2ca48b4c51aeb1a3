"""A simulated engine for a named GPU and model, from the kernel timings of NVIDIA's AIConfigurator.

A GPU that it has not timed borrows the timings of one of the same generation. Each kernel is scaled
by the published figure that bounds it: memory bandwidth, arithmetic, or the link between GPUs.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from tie._errors import TieError
from tie.bench import _gpus
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._job import EngineModel

#: vLLM's default --gpu-memory-utilization.
_MEMORY_SHARE = 0.92


def engine(gpu: str, model: str, tensor_parallel: int, limits: Limits) -> EngineModel:
    """Unless `limits` bound the KV cache, it gets the memory that the model leaves."""
    ours = _gpus.named(gpu)
    from aiconfigurator_core.sdk import EngineHandle, estimate_kv_cache
    from aiconfigurator_core.sdk.utils import get_model_config_from_model_path

    logging.getLogger("aiconfigurator_core").setLevel(logging.ERROR)
    names = _model_name(model), ours.timed_as, "vllm"
    options: dict[str, Any] = {"tp_size": tensor_parallel, "backend_version": "current"}
    options.update(moe_tp_size=tensor_parallel, moe_ep_size=1)
    try:
        width = get_model_config_from_model_path(names[0])["hidden_size"]
        timings = _Timings(EngineHandle.compile(*names, **options), gpu, tensor_parallel, width)
        if limits.kv_tokens == np.inf:
            room = estimate_kv_cache(
                *names,
                max_num_tokens=int(limits.step_tokens),
                max_batch_size=limits.slots,
                memory_fraction_kind="of_total",
                memory_fraction_value=_MEMORY_SHARE,
                gpu_memory_capacity_bytes_override=int(ours.memory),
                **options,
            )
            limits = limits._replace(kv_tokens=room["total_kv_size_tokens"])
        costs = _fit(timings.seconds, limits)
    except Exception as error:  # It has no common class of errors, and asserts on its input.
        advice = ". Raise --tensor-parallel-size" if "KV budget" in str(error) else ""
        raise TieError(
            f"cannot estimate {model} on {tensor_parallel} × {gpu}: {str(error)[:300]}{advice}"
        ) from None
    return EngineModel(limits, costs, step_seconds=timings.seconds)


def _model_name(model: str) -> str:
    """Any other name would make AIConfigurator call the model hub."""
    from aiconfigurator_core.sdk.common import DefaultHFModels

    def shape(name: str) -> str:
        return name.lower().replace("/meta-", "/").removesuffix("-instruct")

    known: list[str] = sorted(DefaultHFModels)
    if model in known or (Path(model) / "config.json").is_file():
        return model
    if same := [name for name in known if shape(name) == shape(model)]:
        return same[0]
    raise TieError(
        f"--model {model} is not known. Give a folder that has its config.json, "
        f"or one of these: {', '.join(known)}"
    )


class _Timings:
    """A step is the work on each of its tokens, which the weights bound, and attention."""

    def __init__(self, tables: Any, gpu: str, tensor_parallel: int, width: int) -> None:
        self._tables, self._width = tables, width
        self._gpu, self._timed = _gpus.named(gpu), _gpus.reference(gpu)
        self._slowdown = _gpus.all_reduce_slowdown(gpu, tensor_parallel)
        self._decode_latency = cache(tables.predict_decode_latency)
        self._decoding = cache(lambda n: self._dense(tables.decode_step_per_op(n, 1, 2), n))
        self._reading = cache(
            lambda n: self._dense(
                tables.run_static_per_op(batch_size=1, isl=n, osl=1, mode="static_ctx")[0], n
            )
        )

    def seconds(
        self, sequences: float, prompt_tokens: float, context: float, prompt_context: float
    ) -> float:
        batch, read = max(1, round(sequences)), round(prompt_tokens)
        timed, total = self._decoding(batch)
        attention = self._decode_latency(batch, _rounded(context / batch)) - timed
        total += max(0, attention) * self._timed.bandwidth / self._gpu.bandwidth
        if read:
            total += max(0, self._reading(batch + read)[1] - self._reading(batch)[1])
            # As equal pieces of prompts, whose tokens have the same mean context behind them.
            behind = prompt_context / read
            piece = max(1, min(read, round(2 * behind)))
            prefix = max(0, round(behind - piece / 2))
            whole = self._tables.predict_prefill_latency(1, prefix + piece, prefix)
            attention = (whole - self._reading(piece)[0]) * read / piece
            total += max(0, attention) * self._timed.flops / self._gpu.flops
        return float(total) / 1000

    def _dense(self, kernels: Iterable[Any], tokens: int) -> tuple[float, float]:
        """The milliseconds of all but attention: as timed, and on this GPU."""
        gpu, timed = self._gpu, self._timed
        memory = timed.bandwidth / gpu.bandwidth
        link = timed.link / gpu.link * self._slowdown(tokens * self._width)
        # A matrix product does about one operation a token for each byte of weights.
        product = max(1 / gpu.bandwidth, tokens / gpu.flops)
        product /= max(1 / timed.bandwidth, tokens / timed.flops)

        def scale(name: str) -> float:
            if "_ar" in name or "dispatch" in name:
                return link
            return product if "gemm" in name else memory

        times = [(name, ms) for name, ms, *_ in kernels if "attention" not in name]
        return sum(ms for _, ms in times), sum(ms * scale(name) for name, ms in times)


def _rounded(tokens: float) -> float:
    """To half a percent, so that a slow look-up in the tables serves many steps."""
    return math.exp(round(200 * math.log(max(1, tokens))) / 200)


def _fit(seconds: Callable[[float, float, float, float], float], limits: Limits) -> StepCosts:
    """Least relative squares, over steps from empty to full that the KV cache has room for."""
    steps = []
    for batch, share, behind in itertools.product(
        np.geomspace(1, limits.slots, 8).round(), (0, 0, 0.1, 0.5, 1), (256, 1024, 4096, 16384)
    ):
        context = min(behind, limits.kv_tokens / batch)
        read = round(share * min(limits.step_tokens - batch, limits.kv_tokens))
        steps.append((batch, read, batch * context, read * context))
    rows = np.array([np.array([1, *step]) / seconds(*step) for step in steps])
    scale = np.maximum(rows.max(axis=0), 1e-12)
    return StepCosts(*(nnls(rows / scale, np.ones(len(rows)))[0] / scale).tolist())
