"""How the tests' vLLM starts its processes, and in which of them it runs the model."""

from pathlib import Path

#: With this on PYTHONPATH, vLLM forks its engines and workers.
STARTUP = Path(__file__).with_name("startup")
#: As in production. Each further process then spends as long on imports as the first.
SPAWNED = {"TIE_TEST_SPAWN": "1"}
#: vLLM fills its whole KV cache with zeros, which takes seconds for each GiB.
KV_CACHE_GIB = "1"

#: In the engine's process, as on one GPU. The CPU build would start a worker for it, and have
#: the engine spin while it waits.
IN_THE_ENGINE = {"VLLM_ENABLE_V1_MULTIPROCESSING": "0", "OMP_NUM_THREADS": "1"}
#: In a worker, as on several GPUs and by default on the CPU.
IN_A_WORKER = {"VLLM_ENABLE_V1_MULTIPROCESSING": "1"}
