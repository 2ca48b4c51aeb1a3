import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.needs import cached

os.environ["HF_HUB_OFFLINE"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
