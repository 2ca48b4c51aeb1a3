"""An emulated GPU whose step can hang, as when a collective does. The engine's threads go on."""

import os
import time

import psutil

from benchmarks.harness.emulated_gpu import EmulatedGpu
from tests.soak.witness import switch


class HangingGpu(EmulatedGpu):
    def _init_executor(self):
        super()._init_executor()
        # Above the engine are its API server, and then its `tie serve`.
        self._stall = switch(
            os.environ["WITNESS_FOLDER"], psutil.Process().parent().ppid(), "stall"
        )

    def execute_model(self, *arguments, **options):
        while self._stall.exists():
            time.sleep(0.1)
        return super().execute_model(*arguments, **options)
