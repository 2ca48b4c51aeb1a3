"""Steps vLLM's real scheduler classes with no model: every running request gets token 7."""

# ruff: noqa: E402
import os
from inspect import signature

import torch
from vllm import platforms
from vllm.platforms.cpu import CpuPlatform


class NoKernels(CpuPlatform):
    @classmethod
    def check_and_update_config(cls, vllm_config):
        pass


# The upstream wheel has no kernels for this machine, and only its scheduler is wanted.
if "TIE_TEST_UPSTREAM" in os.environ:
    platforms.current_platform = NoKernels()

from vllm.config import CacheConfig, LoRAConfig, ModelConfig, SchedulerConfig, VllmConfig
from vllm.sampling_params import SamplingParams
from vllm.tokenizers import cached_tokenizer_from_config
from vllm.utils.hashing import sha256
from vllm.v1 import kv_cache_interface as kv
from vllm.v1.core.kv_cache_utils import get_request_block_hasher, init_none_hash
from vllm.v1.core.sched.scheduler import Scheduler
from vllm.v1.core.single_type_kv_cache_manager import FullAttentionManager
from vllm.v1.outputs import ModelRunnerOutput
from vllm.v1.request import Request
from vllm.v1.structured_output import StructuredOutputManager

BLOCK = 16
EOS = 2


def accepted(target, **options):
    """Those of the options that this release knows."""
    return {name: value for name, value in options.items() if name in signature(target).parameters}


def attention_layer():
    shape = {"block_size": BLOCK, "num_kv_heads": 1, "head_size": 1, "dtype": torch.float32}
    if hasattr(kv, "FullAttentionSpec"):
        return kv.KVCacheGroupSpec(["layer"], kv.FullAttentionSpec(**shape))
    return kv.KVCacheGroup(
        {"layer": kv.AttentionSpec(**shape)}, FullAttentionManager.config(), BLOCK
    )


class Driver:
    def __init__(self, model, *, asynchronous, tie=True, slots=2, blocks=500, **options):
        model_config = ModelConfig(str(model), max_model_len=1024, enforce_eager=True)
        config = VllmConfig(
            model_config=model_config,
            cache_config=CacheConfig(block_size=BLOCK, enable_prefix_caching=True),
            scheduler_config=SchedulerConfig(
                max_num_seqs=slots,
                max_model_len=1024,
                max_num_batched_tokens=4096,
                is_encoder_decoder=False,
                scheduler_cls="tie.engine._scheduler.create" if tie else None,
                **{name: value for name, value in options.items() if name != "max_loras"},
            ),
        )
        # Set afterwards, because the CPU platform turns it off.
        config.scheduler_config.async_scheduling = asynchronous
        config.observability_config.enable_logging_iteration_details = True
        config.cache_config.num_gpu_blocks = blocks
        if "max_loras" in options:
            config.lora_config = LoRAConfig(max_loras=options["max_loras"])
        init_none_hash(sha256)
        self.tokenizer = cached_tokenizer_from_config(model_config)
        self.scheduler = config.scheduler_config.get_scheduler_cls()(
            vllm_config=config,
            kv_cache_config=kv.KVCacheConfig(blocks, [], [attention_layer()]),
            structured_output_manager=StructuredOutputManager(config),
            block_size=BLOCK,
            **accepted(Scheduler, log_stats=True, collect_stats=True),
        )
        self.admitted = []
        self.tokens = {}
        self.finished = []
        self._lengths = {}
        self._asynchronous = asynchronous
        self._in_flight = None

    def add(self, name, length, prompt=None, **fields):
        """The model ends the answer at `length`, which the prompt states unless one is given."""
        params = SamplingParams(max_tokens=900)
        params.update_from_generation_config({}, EOS)
        ids = self.tokenizer.encode(prompt or f"{name} has length {length}.")
        fields = {
            "prompt_token_ids": ids,
            "sampling_params": params,
            "pooling_params": None,
        } | fields
        request = Request(name, block_hasher=get_request_block_hasher(BLOCK, sha256), **fields)
        self._lengths[name], self.tokens[name] = length, 0
        self.scheduler.add_request(request)
        return request

    def step(self):
        """When asynchronous, the next step is scheduled before the last one's tokens come back."""
        output = self.scheduler.schedule()
        for new in output.scheduled_new_reqs:
            if new.req_id not in self.admitted:
                self.admitted.append(new.req_id)
        requests = self.scheduler.requests
        decoding = {
            name for name in output.num_scheduled_tokens if not requests[name].is_prefill_chunk
        }
        step = (output, decoding)
        if self._asynchronous:
            step, self._in_flight = self._in_flight, step
        if step:
            self._complete(*step)

    def drain(self):
        for _ in range(20_000):
            if not self.scheduler.get_num_unfinished_requests():
                return
            self.step()
        raise AssertionError(f"stuck with {list(self.scheduler.requests)}")

    def _complete(self, output, decoding):
        names = list(output.num_scheduled_tokens)
        sampled = [
            [EOS if self.tokens[name] + 1 >= self._lengths[name] else 7]
            if name in decoding and self._lengths[name]
            else []
            for name in names
        ]
        result = ModelRunnerOutput(
            req_ids=names,
            sampled_token_ids=sampled,
            pooler_output=[torch.zeros(1)] * len(names),
            **accepted(ModelRunnerOutput, req_id_to_index={n: i for i, n in enumerate(names)}),
        )
        for outputs in self.scheduler.update_from_output(output, result).values():
            for answer in outputs.outputs:
                self.tokens[answer.request_id] += len(answer.new_token_ids)
                if answer.finished:
                    self.finished.append(answer.request_id)
