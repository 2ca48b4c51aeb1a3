"""Tries the plug-in on the installed vLLM at start, so that no request is the first to fail."""

import importlib
import inspect
import logging
import re
from operator import attrgetter

from tie.engine._compatibility import NEWEST, OLDEST, incompatible

_STEP_FIELDS = (
    "num_scheduled_tokens",
    "scheduled_cached_reqs.num_computed_tokens",
    "scheduled_cached_reqs.req_ids",
    "scheduled_new_reqs",
    "scheduled_spec_decode_tokens",
    "total_num_scheduled_tokens",
)
_REQUEST_FIELDS = (
    "arrival_time",
    "block_hashes",
    "cache_salt",
    "is_prefill_chunk",
    "max_tokens",
    "mm_features",
    "next_decode_eligible_step",
    "num_computed_tokens",
    "num_output_tokens",
    "num_prompt_tokens",
    "num_tokens",
    "priority",
    "prompt_token_ids",
    "sampling_params.ignore_eos",
    "sampling_params.stop",
    "session_id",
    "spec_token_ids",
    "status.FINISHED_ABORTED",
    "status.FINISHED_STOPPED",
    "trace_headers",
)


def check_installation() -> None:
    """Runs before the model loads. A newer vLLM passes if it still has all that TIE touches."""
    import vllm

    # A build from source may have no version to go by.
    if numbers := re.match(r"(\d+)\.(\d+)", vllm.__version__):
        release = tuple(map(int, numbers.groups()))
        if release < OLDEST:
            raise incompatible("it is too old")
        if release > NEWEST:
            logging.getLogger("vllm.tie").warning("TIE is untested on vLLM %s.", vllm.__version__)
    try:
        importlib.import_module("vllm.entrypoints.cli.main")
        importlib.import_module("tie.engine._scheduler")
        importlib.import_module("tie.engine._key")
        _rehearse()
    except Exception as error:
        raise incompatible(error) from error


def _rehearse() -> None:
    """Touches what the first request would."""
    from vllm.entrypoints.serve.middleware.authenticate import AuthenticationMiddleware
    from vllm.sampling_params import SamplingParams
    from vllm.v1.core.kv_cache_coordinator import KVCacheCoordinator
    from vllm.v1.core.kv_cache_manager import KVCacheManager
    from vllm.v1.core.kv_cache_utils import KVCacheBlock
    from vllm.v1.core.sched.output import SchedulerOutput
    from vllm.v1.core.sched.scheduler import Scheduler
    from vllm.v1.engine.async_llm import AsyncLLM
    from vllm.v1.engine.input_processor import InputProcessor
    from vllm.v1.request import Request

    from tie.engine._request_tracker import RequestTracker
    from tie.engine._waiting_queue import RankedQueue

    attrgetter("schedule", "update_from_output", "shutdown", "_free_request")(Scheduler)
    attrgetter("prefix_cache_lookup_enabled", "usage")(KVCacheManager)
    attrgetter("find_longest_cache_hit")(KVCacheCoordinator)
    attrgetter("verify_token")(AuthenticationMiddleware)
    attrgetter("ref_cnt", "is_null")(KVCacheBlock(0))
    attrgetter("_record_admission_rejection")(AsyncLLM)
    attrgetter("assign_request_id")(InputProcessor)
    attrgetter(*_STEP_FIELDS)(SchedulerOutput.make_empty())
    request = Request("rehearsal", [1], SamplingParams(), None)
    attrgetter(*_REQUEST_FIELDS)(request)
    queue = RankedQueue(RequestTracker())
    queue.add_request(request)
    queue.prepend_request(queue.pop_request())
    calls = r"(?:self\.waiting|request_queue)\.(\w+)\("
    for method in re.findall(calls, inspect.getsource(Scheduler)):
        getattr(queue, method)
