"""Spares the tests' vLLM from importing itself again in each process, and from busy-waiting.

Python runs this at start when the folder is on PYTHONPATH. It changes nothing until one of the
modules in `_PATCHES` has been imported.
"""

import atexit
import gc
import multiprocessing
import os
import signal
import sys
import time
from importlib.machinery import PathFinder


def _collect_garbage_less(_):
    """A third of the time to import vLLM goes on searching its modules for garbage."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _fork_engines(system_utils):
    """vLLM can fork its engines and workers, but the CPU build has no setting for it."""
    if os.environ.get("TIE_TEST_SPAWN"):
        return
    system_utils.get_mp_context = lambda: multiprocessing.get_context("fork")
    # Otherwise the API server's event loop would hear its engine's signals.
    os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))


def _inspect_models_here(registry):
    """vLLM starts a process for this only to keep CUDA out of its own."""
    registry._run_in_subprocess = lambda inspect: inspect()


def _sleep_between_polls(shm_broadcast):
    """An engine and its worker would each take a core to wait for the other."""
    shm_broadcast.sched_yield = lambda: time.sleep(0.0003)


def _prepare_later_stages(cpu_model_runner):
    """A stage's input buffer is made during warm-up, which the CPU build skips in eager mode."""
    load = cpu_model_runner.CPUModelRunner.load_model

    def load_and_prepare(self, *arguments, **options):
        load(self, *arguments, **options)
        if self.parallel_config.pipeline_parallel_size > 1:
            shape = self.max_num_tokens, self.model_config.dtype, self.device
            self.intermediate_tensors = self.model.make_empty_intermediate_tensors(*shape)

    cpu_model_runner.CPUModelRunner.load_model = load_and_prepare


_PATCHES = {
    "vllm.v1.worker.cpu_model_runner": _prepare_later_stages,
    "torch.version": _collect_garbage_less,
    "vllm.utils.system_utils": _fork_engines,
    "vllm.model_executor.models.registry": _inspect_models_here,
    "vllm.distributed.device_communicators.shm_broadcast": _sleep_between_polls,
}


class _Patcher:
    @staticmethod
    def find_spec(name, path, _=None):
        if name not in _PATCHES or not (spec := PathFinder.find_spec(name, path)):
            return None
        execute = spec.loader.exec_module

        def execute_and_patch(module):
            execute(module)
            _PATCHES[name](module)

        spec.loader.exec_module = execute_and_patch
        return spec


sys.meta_path.insert(0, _Patcher)
