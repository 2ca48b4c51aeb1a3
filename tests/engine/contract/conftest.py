import logging

import pytest


@pytest.fixture(params=[False, True], ids=["Scheduler", "AsyncScheduler"])
def asynchronous(request):
    return request.param


@pytest.fixture
def start(asynchronous, replay_model, socket_path, tmp_path, monkeypatch):
    """Builds schedulers that look for their sidecar at `socket_path`."""
    from tests.engine.contract.driver import Driver

    monkeypatch.setenv("TIE_SOCKET", str(socket_path))
    monkeypatch.setenv("_TIE_METRICS_DIR", str(tmp_path))
    drivers = []

    def build(**options):
        drivers.append(Driver(replay_model, asynchronous=asynchronous, **options))
        return drivers[-1]

    yield build
    for driver in drivers:
        driver.scheduler.shutdown()


@pytest.fixture
def log(caplog):
    """vLLM's loggers do not propagate to the root, where pytest listens."""
    logger = logging.getLogger("vllm.tie")
    logger.addHandler(caplog.handler)
    yield caplog
    logger.removeHandler(caplog.handler)
