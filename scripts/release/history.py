"""A release's source, taken from git."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RECORDINGS = ROOT / "tests/compatibility/releases"
#: Each package, by the folder that holds it.
PACKAGES = {"sidecar": "tie", "operator": "tie_operator", "proto": "tie_proto"}


def has(commit: str) -> bool:
    question = ["git", "-C", str(ROOT), "cat-file", "-e", f"{commit}^{{commit}}"]
    return (
        bool(shutil.which("git")) and not subprocess.run(question, capture_output=True).returncode
    )


def extract(commit: str, tree: Path) -> Path:
    command = ["git", "-C", str(ROOT), "archive", commit, *PACKAGES, "charts"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    tree.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree


def python_path(tree: Path) -> str:
    return os.pathsep.join(str(tree / folder) for folder in PACKAGES)


def environment(tree: Path) -> dict[str, str]:
    """Variables under which Python imports TIE from `tree`, and not the installed one."""
    env = os.environ | {"PYTHONPATH": python_path(tree)}
    for package in PACKAGES.values():
        ask = [sys.executable, "-c", f"import {package}; print({package}.__file__, end='')"]
        origin = subprocess.check_output(ask, env=env, cwd=ROOT, text=True)
        if not Path(origin).is_relative_to(tree):
            raise RuntimeError(f"{package} comes from {origin}, and not from {tree}")
    return env
