"""Runs `tie` commands and sidecars."""

import io
import json
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from tie.bench._local import free_port
from tie.cli._main import main

_START_SECONDS = 300


def tie(*words: object) -> str:
    """What the command prints."""
    printed = io.BytesIO()
    with redirect_stdout(io.TextIOWrapper(printed, "utf-8", write_through=True)):
        if status := main([str(word) for word in words]):
            raise RuntimeError(f"tie {words} ended with status {status}")
        return printed.getvalue().decode()


def write_rows(path: Path, rows: Iterable[object]) -> Path:
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path


@contextmanager
def sidecar(socket: Path, env: Mapping[str, str]) -> Iterator[str]:
    """A sidecar process with its default flags. Gives its URL once it listens at `socket`."""
    port, deadline = free_port(), time.monotonic() + _START_SECONDS
    command = [sys.executable, "-m", "tie.cli", "sidecar", f"--http-port={port}"]
    with subprocess.Popen(command, env={**env, "TIE_SOCKET": str(socket)}) as process:
        try:
            while not socket.exists():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError("the sidecar does not listen at $TIE_SOCKET")
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()
