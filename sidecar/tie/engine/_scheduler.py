"""vLLM's own scheduler with TIE's queue in it. `schedule()` itself is neither copied nor edited."""

import copy
import logging
import time
from typing import Any

from vllm.tokenizers import cached_tokenizer_from_config
from vllm.v1.core.sched import request_queue
from vllm.v1.request import RequestStatus

from tie._errors import TieError
from tie.engine._compatibility import check_scheduler
from tie.engine._limits import limits
from tie.engine._link import SidecarLink
from tie.engine._metrics import FallbackMetrics
from tie.engine._pacer import Pacer
from tie.engine._prefix_cache import CacheWatch
from tie.engine._prompt import PromptReader
from tie.engine._rejections import Rejections
from tie.engine._reporter import Reporter
from tie.engine._request_tracker import RequestTracker
from tie.engine._steps import StepLog
from tie.engine._waiting_queue import RankedQueue
from tie_proto._transport import STRIDE_TOKENS, default_socket

_log = logging.getLogger("vllm.tie")


def create(vllm_config: Any, *args: Any, **kwargs: Any) -> Any:
    """Given to `--scheduler-cls`. The base class is only known once vLLM has made its config."""
    if getattr(vllm_config, "diffusion_config", None) is not None:
        raise TieError("diffusion models need a scheduler of their own: run them with `vllm serve`")
    stock = copy.copy(vllm_config.scheduler_config)
    stock.scheduler_cls = None
    base = stock.get_scheduler_cls()
    _log.info("TIE extends vLLM's %s.", base.__name__)
    return type(f"Tie{base.__name__}", (_Tie, base), {})(vllm_config, *args, **kwargs)


class _Tie:
    """A mixin. Its names start with `_tie` to stay clear of those that vLLM may add."""

    def __init__(self: Any, vllm_config: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(vllm_config, *args, **kwargs)  # type: ignore[call-arg]
        check_scheduler(self)
        cache = self.kv_cache_manager
        self._tie_cache = CacheWatch(cache)
        self._tie_ledger = RequestTracker(self._tie_cache.look_up)
        stages = vllm_config.parallel_config.pipeline_parallel_size
        self._tie_steps = StepLog(stages)
        self.waiting = self._tie_queue = RankedQueue(self._tie_ledger, self.policy)
        if (tally := getattr(self, "queued_workload_tally", None)) is not None:
            self.waiting = request_queue.TalliedRequestQueue(self._tie_queue, tally)
        self._tie_pacer = Pacer(self, self._tie_ledger, self._tie_queue, stages)
        engine = vllm_config.parallel_config.data_parallel_index
        hello, hashed = limits(self, vllm_config), getattr(self, "hash_block_size", self.block_size)
        stride = max(1, STRIDE_TOKENS // hashed)
        hello.block_tokens, hello.paces = stride * hashed if cache.enable_caching else 0, True
        reporter = Reporter(
            hello,
            self._tie_ledger,
            self._tie_steps,
            Rejections(engine),
            PromptReader(cached_tokenizer_from_config(vllm_config.model_config)),
            lambda: cache.usage,
            stride,
        )
        self._tie_link = SidecarLink(default_socket(), reporter, FallbackMetrics(engine))

    def schedule(self: Any, *args: Any, **kwargs: Any) -> Any:
        self._tie_steps.begin()
        queue, advice = self._tie_queue, self._tie_link.advice()
        if not (queue or advice.pacing):
            return super().schedule(*args, **kwargs)  # type: ignore[misc]
        queue.begin_step(advice.picks, time.monotonic() - advice.max_wait_seconds, advice.hold)
        self._tie_pacer.before_step(advice)
        output = super().schedule(*args, **kwargs)  # type: ignore[misc]
        queue.end_step()
        self._tie_pacer.after_step(output, advice.pacing)
        # With nobody left waiting the news is not urgent, and sending it would cost this step.
        if queue or (advice.pacing and self._tie_ledger.prefilling):
            self._tie_link.flush()
        if queue:
            self._tie_cache.look_again(self._tie_ledger)
        else:
            self._tie_cache.rest()
        return output

    def update_from_output(self: Any, scheduled: Any, *args: Any, **kwargs: Any) -> Any:
        outputs = super().update_from_output(scheduled, *args, **kwargs)  # type: ignore[misc]
        self._tie_steps.end(scheduled, busy=bool(self.running))
        self._tie_ledger.note_first_tokens(now := time.monotonic())
        self._tie_pacer.ended(scheduled, now)
        return outputs

    def _free_request(self: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        self._tie_ledger.finish(request, complete=_ended_by_itself(request))
        return super()._free_request(request, *args, **kwargs)  # type: ignore[misc]

    def shutdown(self: Any) -> None:
        self._tie_link.close()
        super().shutdown()  # type: ignore[misc]


def _ended_by_itself(request: Any) -> bool:
    """Stop strings are found by the API server, which aborts the request as if its client had."""
    if request.status == RequestStatus.FINISHED_ABORTED:
        return bool(request.num_output_tokens and getattr(request.sampling_params, "stop", None))
    return bool(request.status == RequestStatus.FINISHED_STOPPED)
