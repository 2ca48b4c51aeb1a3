import os
import subprocess
import sys

from tests.support.executor import STARTUP
from tests.support.needs import ROOT, cached
from tie.engine._compatibility import NEWEST


def test_the_contract_holds_on_the_newest_upstream_release():
    release = cached("vllm/{}.{}.0".format(*NEWEST))
    path = os.pathsep.join(map(str, [release, STARTUP]))
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", "tests/engine/contract"],
        cwd=ROOT,
        env={**os.environ, "PYTHONPATH": path, "TIE_TEST_UPSTREAM": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr[-2000:]
    # The tests of newer features skip on an older vLLM, so this also shows which one ran.
    assert "skipped" not in run.stdout.splitlines()[-1]
