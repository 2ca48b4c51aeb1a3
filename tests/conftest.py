import gc
import json
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.executor import IN_THE_ENGINE, KV_CACHE_GIB, STARTUP
from tests.support.needs import ROOT, cached
from tie.bench._local import CPU_ENV
from tie.cli._main import main

os.environ.update(IN_THE_ENGINE, HF_HUB_OFFLINE="1")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), str(STARTUP)]))
CPU_ENV["VLLM_CPU_KVCACHE_SPACE"] = KV_CACHE_GIB

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SLOW_FOLDERS = {"cluster", "engine", "soak", "training"}
#: These start real vLLM, and get a control plane of their own. The other cluster tests mostly wait.
CLUSTER_WITH_VLLM = {"test_serving.py", "test_shared_queue.py", "test_upgrade.py"}
#: Workers take the long groups first, so that the short ones even out the end.
LONG_GROUPS = ["cluster", "cluster-vllm", "engine", "router", "soak", "training", "compatibility"]


def folder_of(item):
    return item.path.relative_to(ROOT / "tests").parts[0]


def group_of(item):
    """A group's tests share servers and depend on their order, so one worker runs them all."""
    if folder_of(item) == "cluster" and item.path.name in CLUSTER_WITH_VLLM:
        return "cluster-vllm"
    return folder_of(item)


def pytest_ignore_collect(collection_path, config):
    """`make test-quick` need not import what it would leave out."""
    slow = collection_path in [ROOT / "tests" / name for name in SLOW_FOLDERS]
    return True if slow and config.option.markexpr == "not slow" else None


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collecting imports torch and much else, none of which will ever be garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    rank = {group: place for place, group in enumerate(LONG_GROUPS)}
    items.sort(key=lambda item: rank.get(group_of(item), len(rank)))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
        if folder_of(item) in SLOW_FOLDERS or "trained_folder" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def chat_model():
    return cached("models/chat")


@pytest.fixture(scope="session")
def replay_model():
    return cached("models/replay")


@pytest.fixture(scope="session")
def encoder_dir():
    return cached("models/encoder")


@pytest.fixture(scope="session")
def sharegpt_file():
    return cached("data/sharegpt.json")


@pytest.fixture
def socket_path():
    """pytest's own folders have names too long for a Unix socket."""
    with tempfile.TemporaryDirectory(prefix="tie-") as folder:
        yield Path(folder) / "sidecar.sock"


@pytest.fixture
def tie(capsys):
    """Runs a command and checks its exit status. Gives its output, or its errors if it failed."""

    def run(*words, status=0):
        found = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert found == status, err
        if status:
            return err
        return json.loads(out) if "--json" in words else out

    return run
