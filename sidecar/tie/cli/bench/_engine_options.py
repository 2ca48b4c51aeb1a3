"""Flags that describe a simulated engine."""

import argparse
import math
from dataclasses import replace
from typing import TYPE_CHECKING

from tie._errors import TieError
from tie.cli._options import between
from tie.scheduling.cost._model import Limits, StepCosts

if TYPE_CHECKING:
    from tie.simulator._job import EngineModel

_LIMITS, _COSTS = Limits(slots=64, step_tokens=8192), StepCosts()
#: In the order of `Limits`, then of `StepCosts`.
_FLAGS = {
    "--slots": (int, 1, "requests that run at once: vLLM's --max-num-seqs"),
    "--kv-tokens": (int, 1, "tokens that fit in the KV cache"),
    "--step-tokens": (int, 1, "tokens that one step takes: vLLM's --max-num-batched-tokens"),
    "--step-ms": (float, 1e-3, "the fixed time of a step"),
    "--sequence-ms": (float, 0, "added to a step for each running request"),
    "--prefill-token-ms": (float, 0, "added to a step for each prompt token read in it"),
    "--context-ms": (float, 0, "added for each 1,000 tokens of context behind an output token"),
    "--prompt-context-ms": (float, 0, "the same behind a prompt token"),
}
#: In the order of `StepCosts`: each flag's value for a cost of one second.
COST_UNITS = {
    "step_ms": 1e3,
    "sequence_ms": 1e3,
    "prefill_token_ms": 1e3,
    "context_ms": 1e6,
    "prompt_context_ms": 1e6,
}


class _Given(argparse.Action):
    """Notes that the user chose the value, which then overrules a sidecar's."""

    def __call__(
        self, _: object, args: argparse.Namespace, value: object, __: object = None
    ) -> None:
        setattr(args, self.dest, value)
        args.given = {*args.given, self.dest}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(given=set())
    add = parser.add_argument_group("the simulated engine").add_argument
    add(
        "--sidecar",
        metavar="URL",
        help="take the limits and costs from a running sidecar, such as http://127.0.0.1:9400",
    )
    add("--gpu", metavar="NAME", help="take them from NVIDIA's timings of a GPU, such as h100_sxm")
    add("--model", metavar="NAME", help="with --gpu: such as Qwen/Qwen3-32B, or a model's folder")
    add(
        "--tensor-parallel-size",
        type=between(int, 1, 64),
        metavar="N",
        help="with --gpu: the GPUs of one engine (default: 1)",
    )
    defaults = (*_LIMITS[:3], *(round(value, 6) for value in _as_flags(_COSTS)))
    for (flag, (kind, least, text)), default in zip(_FLAGS.items(), defaults, strict=True):
        add(
            flag,
            type=between(kind, least),
            default=None if default == math.inf else default,
            action=_Given,
            metavar="N",
            help=f"{text} (default: {'no limit' if default == math.inf else f'{default:g}'})",
        )
    add(
        "--prediction-ms",
        type=between(float, 0),
        default=5,
        metavar="N",
        help="the predictor's time for one request (default: %(default)s)",
    )
    add("--no-prefix-cache", action="store_true", help="read every prompt whole")


def engine(args: argparse.Namespace) -> "EngineModel":
    from tie.bench import _gpus, _hardware
    from tie.bench._running_engine import measured
    from tie.simulator._job import EngineModel

    if args.gpu and args.sidecar:
        raise TieError("--gpu and --sidecar both describe the engine: give one of them")
    if bool(args.gpu) != bool(args.model) or (args.tensor_parallel_size and not args.gpu):
        raise TieError("naming the hardware takes both --gpu and --model")
    if args.gpu:
        limits = _given_limits(args, _gpus.default_limits(args.gpu))
        model = _hardware.engine(args.gpu, args.model, args.tensor_parallel_size or 1, limits)
    else:
        limits, costs = measured(args.sidecar) if args.sidecar else (_LIMITS, _COSTS)
        model = EngineModel(_given_limits(args, limits), costs)
    if args.given & {*COST_UNITS}:
        costs = StepCosts._make(
            getattr(args, name) / unit if name in args.given else seconds
            for (name, unit), seconds in zip(COST_UNITS.items(), model.costs, strict=True)
        )
        model = replace(model, costs=costs, step_seconds=None)
    return replace(model, prediction_seconds=args.prediction_ms / 1000)


def describe(model: "EngineModel") -> str:
    slots, kv_tokens, step_tokens, _ = model.limits
    step, sequence, prompt_token, context, prompt_context = _as_flags(model.costs)
    cache = "no KV limit" if kv_tokens == math.inf else f"{kv_tokens:,.0f} KV tokens"
    attention = (
        f" Each 1,000 tokens of context add {context:.3g} ms to an output token "
        f"and {prompt_context:.3g} to a prompt token."
    )
    return (
        f"An engine has {slots:,} slots, {cache} and {step_tokens:,.0f} tokens a step. "
        f"A step takes {'about ' if model.step_seconds else ''}{step:.3g} ms, "
        f"plus {sequence:.3g} a request and {prompt_token:.3g} a prompt token."
        f"{attention if context or prompt_context else ''}"
    )


def _as_flags(costs: StepCosts) -> list[float]:
    return [seconds * unit for seconds, unit in zip(costs, COST_UNITS.values(), strict=True)]


def _given_limits(args: argparse.Namespace, limits: Limits) -> Limits:
    limits = limits._replace(
        **{name: getattr(args, name) for name in args.given & {*limits._fields}}
    )
    if limits.step_tokens >= limits.slots:
        return limits
    if "step_tokens" not in args.given:
        return limits._replace(step_tokens=limits.slots)
    if args.gpu and "slots" not in args.given:  # vLLM lowers its default likewise.
        return limits._replace(slots=int(limits.step_tokens))
    raise TieError(f"--step-tokens must be at least the {limits.slots} slots, as in vLLM")
