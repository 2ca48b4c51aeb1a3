"""`python -m scripts.release COMMIT` writes tests/compatibility/releases/COMMIT afresh."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from . import history


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.release", description=__doc__)
    parser.add_argument("commit", help="a commit or a tag, which also names the recording")
    commit = parser.parse_args().commit
    if "/" in commit or not history.has(commit):
        parser.error(f"{commit} is not a commit or a tag of this repository")
    with tempfile.TemporaryDirectory(prefix="tie-release-") as scratch:
        tree, draft = history.extract(commit, Path(scratch, "tree")), Path(scratch, "recording")
        encoder = os.environ.get("TIE_ENCODER") or str(history.ROOT / ".cache/models/encoder")
        subprocess.run(
            [sys.executable, "-m", "scripts.release.recording", tree, draft],
            env=history.environment(tree) | {"TIE_ENCODER": encoder, "HF_HUB_OFFLINE": "1"},
            cwd=history.ROOT,
            check=True,
        )
        shutil.rmtree(history.RECORDINGS / commit, ignore_errors=True)
        shutil.copytree(draft, history.RECORDINGS / commit)


if __name__ == "__main__":
    main()
