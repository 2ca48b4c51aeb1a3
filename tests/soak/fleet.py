"""The router and two replicas on emulated GPUs, with objectives and cache protection on."""

from benchmarks.harness import emulated
from tests.router.fleet import Fleet

SLOTS, KV_TOKENS, MAX_WAIT_SECONDS, STALL_SECONDS = 64, 16_384, 10, 5
_SCHEDULING = ["--ttft-seconds=3", "--tpot-seconds=0.05", f"--max-wait-seconds={MAX_WAIT_SECONDS}"]
_FLAGS = [
    *_SCHEDULING,
    "--protect-cache",
    "--distributed-executor-backend=tests.soak.hanging_gpu.HangingGpu",
    "--middleware=tests.soak.witness.Witness",
]


class EmulatedFleet(Fleet):
    def __init__(self, folder, env=None):
        super().__init__(folder, SLOTS, _FLAGS, {"WITNESS_FOLDER": str(folder), **(env or {})})

    def start(self):
        return super().start(*_SCHEDULING, f"--stall-seconds={STALL_SECONDS}")

    def launch(self, *flags, **options):
        return emulated.server(*flags, kv_tokens=KV_TOKENS, **options)
