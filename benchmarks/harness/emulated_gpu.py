"""A vLLM executor that computes nothing, and takes as long for each step as a GPU would.

It loads no weights and allocates no KV cache. Its step time shares no code with TIE's cost model,
which would otherwise be graded by itself. `emulated.py` starts servers that use it.
"""

import os
import time
import zlib
from array import array
from concurrent.futures import Future
from typing import Any, NamedTuple

from vllm.platforms import current_platform
from vllm.v1.executor.abstract import Executor
from vllm.v1.kv_cache_interface import FullAttentionSpec
from vllm.v1.outputs import ModelRunnerOutput

# Milliseconds, fitted to AIConfigurator's tables for Qwen3-32B on two H100s.
_STEP = 13.5
_SEQUENCE = 0.026
_PROMPT_TOKEN = 0.047
_BEHIND_OUTPUT_TOKEN = 0.044 / 1000
_BEHIND_PROMPT_TOKEN = 0.0016 / 1000

# The CPU platform would turn asynchronous scheduling off, and start the engine by a second import
# of vLLM. vLLM imports its executor before it lets the platform change the settings.
type(current_platform).check_and_update_config = classmethod(lambda *_: None)


class _Request(NamedTuple):
    prompt_tokens: int
    min_tokens: int
    seed: int


class _Step(Future[Any]):
    """Done when the step ends. The engine waits for it in its own thread, as it does for a GPU."""

    def __init__(self, output: Any, ends: float) -> None:
        super().__init__()
        self._output, self._ends = output, ends

    def result(self, timeout: float | None = None) -> Any:
        time.sleep(max(0.0, self._ends - time.monotonic()))
        return self._output


class EmulatedGpu(Executor):  # type: ignore[misc]
    """An answer is `min_tokens` tokens that depend only on its prompt, and then the end token."""

    def _init_executor(self) -> None:
        self._speed = float(os.environ.get("EMULATED_GPU_SPEED", "1"))
        self._end_token = self.model_config.hf_config.eos_token_id
        self._requests: dict[str, _Request] = {}
        self._busy_until = 0.0

    def execute_model(self, scheduler_output: Any, non_block: bool = False) -> Any:
        scheduled = scheduler_output.num_scheduled_tokens
        milliseconds = _STEP + _SEQUENCE * len(scheduled) if scheduled else 0.0
        sampled = {}
        for name, computed, generated in self._progress(scheduler_output):
            prompt_tokens, min_tokens, seed = self._requests[name]
            tokens = scheduled[name]
            yields = computed + tokens >= prompt_tokens + generated
            if yields and generated and tokens == 1:
                milliseconds += _BEHIND_OUTPUT_TOKEN * computed
            else:
                behind = computed + tokens / 2
                milliseconds += tokens * (_PROMPT_TOKEN + _BEHIND_PROMPT_TOKEN * behind)
            word = 1000 + (seed + 7919 * generated) % 8000
            token = self._end_token if generated == min_tokens else word
            sampled[name] = [token] if yields else []
        # A step that was scheduled ahead starts when the one before it ends.
        starts = max(self._busy_until, time.monotonic())
        self._busy_until = starts + milliseconds / 1000 / self._speed
        places = {name: place for place, name in enumerate(sampled)}
        output = ModelRunnerOutput([*sampled], places, [*sampled.values()])
        self._step = _Step(output, self._busy_until)
        return self.sample_tokens(None, non_block)

    def sample_tokens(self, grammar_output: Any, non_block: bool = False) -> Any:
        return self._step if non_block else self._step.result()

    def _progress(self, step: Any) -> list[tuple[str, int, int]]:
        """Each request of the step, its tokens in the KV cache, and its output tokens so far."""
        for name in step.finished_req_ids:
            self._requests.pop(name, None)
        old = step.scheduled_cached_reqs
        progress = [*zip(old.req_ids, old.num_computed_tokens, old.num_output_tokens, strict=True)]
        for new in step.scheduled_new_reqs:
            prompt = new.prompt_token_ids
            seed = zlib.crc32(array("i", prompt[-64:]))
            self._requests[new.req_id] = _Request(len(prompt), new.sampling_params.min_tokens, seed)
            # A preempted request may come back as a new one, with its answer so far.
            generated = len(new.prefill_token_ids or prompt) - len(prompt)
            progress.append((new.req_id, new.num_computed_tokens, generated))
        return progress

    def get_kv_cache_specs(self) -> list[dict[str, Any]]:
        size, dtype = self.cache_config.block_size, self.model_config.dtype
        return [{"all": FullAttentionSpec(size, num_kv_heads=1, head_size=64, dtype=dtype)}]

    def collective_rpc(self, method: Any, *_: Any, **__: Any) -> list[Any]:
        """What a worker would answer. There is nothing to do for any other call."""
        answers = {
            "determine_available_memory": 2**40,
            "get_supported_kv_cache_layouts": ["LBNHC"],
            "get_supported_tasks": ("generate",),
        }
        return [answers.get(method)]

    def compile_or_warm_up_model(self) -> None:
        pass

    def check_health(self) -> None:
        pass

    @classmethod
    def supports_async_scheduling(cls) -> bool:
        return True
