import importlib.util

import pytest

from tests.support.needs import need


@pytest.fixture(scope="session", autouse=True)
def vllm_is_installed():
    need(importlib.util.find_spec("vllm"), "vLLM is not installed: run `make setup`")
