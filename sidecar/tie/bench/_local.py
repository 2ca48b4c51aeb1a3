"""Starts vLLM on loopback, with or without TIE, for the demo, benchmarks and tests."""

import contextlib
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from tie._errors import TieError
from tie.process._supervisor import stop

_ENV = {"GLOO_SOCKET_IFNAME": "lo", "VLLM_HOST_IP": "127.0.0.1", "VLLM_NO_USAGE_STATS": "1"}
CPU_ENV = {**_ENV, "HF_HUB_OFFLINE": "1", "VLLM_CPU_KVCACHE_SPACE": "2"}

TIE_SERVE = (sys.executable, "-m", "tie.cli", "serve")
PLUGIN_ONLY = (sys.executable, "-m", "tie.engine")
STOCK = (sys.executable, "-c", "import sys, tie.engine._stock as vllm; vllm.serve(sys.argv[1:])")

_START_SECONDS = 600
#: For a model that may have to be downloaded and compiled.
_LONG_START_SECONDS = 3600


def cpu_flags() -> tuple[str, ...]:
    """A processor with no instructions for bfloat16 multiplies float32 eight times as fast."""
    features = ""
    with contextlib.suppress(OSError):
        features = Path("/proc/cpuinfo").read_text()
    return f"--dtype={'bfloat16' if 'bf16' in features else 'float32'}", "--enforce-eager"


def free_port() -> int:
    """From below the ephemeral range, where no connection takes it before the server starts."""
    while True:
        port = 10_000 + secrets.randbelow(22_000)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def get(url: str) -> str:
    """Straight to the server, whatever proxy the environment names."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=30) as response:
        return str(response.read().decode())


def samples(url: str) -> list[Sample]:
    families = text_string_to_metric_families(get(f"{url}/metrics"))
    return [sample for family in families for sample in family.samples]


def metric(url: str, name: str, **labels: str) -> float:
    """The sum of the samples at `url`/metrics that have this name and these labels."""
    values = [
        sample.value
        for sample in samples(url)
        if sample.name == name and labels.items() <= sample.labels.items()
    ]
    if not values:
        raise TieError(f"{url} has no metric {name} {labels}")
    return sum(values)


class Server:
    """A context manager. `command` is TIE_SERVE, PLUGIN_ONLY or STOCK.

    With `cpu`, it gets the flags and variables that suit a local model on the CPU build.
    """

    def __init__(
        self,
        model: Path | str,
        *flags: str,
        log: Path,
        command: Sequence[str] = TIE_SERVE,
        env: Mapping[str, str] | None = None,
        ports: tuple[int, int] | None = None,
        cpu: bool = True,
    ) -> None:
        port, sidecar_port = ports or (free_port(), free_port())
        self.url = f"http://127.0.0.1:{port}"
        self.sidecar_url = f"http://127.0.0.1:{sidecar_port}"
        self.log = log
        self._start_seconds = _START_SECONDS if cpu else _LONG_START_SECONDS
        self._with_sidecar = command == TIE_SERVE
        if self._with_sidecar:
            flags = (*flags, "--http-port", str(sidecar_port))
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [
                    *command,
                    str(model),
                    "--host=127.0.0.1",
                    "--port",
                    str(port),
                    *(cpu_flags() if cpu else ()),
                    *flags,
                ],
                env={**os.environ, **(CPU_ENV if cpu else _ENV), **(env or {})},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                process_group=0,
            )

    def __enter__(self) -> Self:
        try:
            deadline = time.monotonic() + self._start_seconds
            while not self._ready():
                if self.process.poll() is not None or time.monotonic() > deadline:
                    tail = self.log.read_text(errors="replace")[-3000:]
                    raise TieError(f"vLLM did not start. {self.log} ends with:\n{tail}")
                time.sleep(0.5)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        stop(self.process, 60)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)

    def _ready(self) -> bool:
        try:
            get(f"{self.url}/health")
        except OSError:
            return False
        return not self._with_sidecar or metric(self.url, "tie_engine_fallback") == 0
