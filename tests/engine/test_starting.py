"""SIGTERM before the server listens, as when a pod is deleted while it starts."""

import contextlib
import os
import signal

import psutil

from tests.support.executor import SPAWNED
from tests.support.waiting import eventually
from tie.bench._local import PLUGIN_ONLY, Server

#: Well under the ten minutes for which vLLM would wait for its engine.
PATIENCE = 240
DEAF = """
import contextlib, time
while True:
    with contextlib.suppress(BaseException):
        print("deaf", flush=True)
        time.sleep(60)
"""


@contextlib.contextmanager
def starting(model, log, **env):
    server = Server(model, log=log, command=PLUGIN_ONLY, env=SPAWNED | env)
    try:
        yield psutil.Process(server.process.pid)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.process.pid, signal.SIGKILL)
        server.process.wait()


def test_vllm_and_its_engine_stop_while_the_model_loads(replay_model, tmp_path):
    with starting(replay_model, log := tmp_path / "log") as vllm:
        eventually(lambda: "(EngineCore" in log.read_text(), PATIENCE)
        [engine] = [each for each in vllm.children() if "EngineCore" in each.cmdline()[0]]
        vllm.terminate()
        assert vllm.wait(PATIENCE) == 128 + signal.SIGTERM
        eventually(lambda: not engine.is_running() or engine.status() == psutil.STATUS_ZOMBIE)


def test_an_import_that_swallows_every_exception_does_not_keep_it(tmp_path):
    (tmp_path / "vllm.py").write_text(DEAF)
    with starting(tmp_path, log := tmp_path / "log", PYTHONPATH=str(tmp_path)) as vllm:
        eventually(lambda: "deaf" in log.read_text(), PATIENCE)
        vllm.terminate()
        assert vllm.wait(PATIENCE) == 128 + signal.SIGTERM
