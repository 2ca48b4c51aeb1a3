"""`tie router` in front of two real `tie serve`s, each of which may stop and start again."""

import json
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil

from tests.router.rig import envoy_binary, or_none, send
from tests.support.executor import IN_A_WORKER
from tests.support.needs import cached
from tests.support.waiting import eventually
from tie.bench._local import Server, free_port, get, metric
from tie.router._constants import Replica

_FLAGS = ["--max-model-len=8192", "--block-size=128", "--num-gpu-blocks-override=250"]


class Fleet(ExitStack):
    """The first replica starts with it, and the second when `start_second` is called."""

    def __init__(self, folder, slots, flags=(), env=None):
        super().__init__()
        envoy_binary()
        self.folder, self.log, self.servers = folder, folder / "router.log", []
        self._encoder = f"--encoder={cached('models/encoder')}"
        self._slots = slots
        self._flags, self._env = flags, env or {}
        self._ports = [(free_port(), free_port()) for _ in range(2)]
        self.replicas = [Replica("127.0.0.1", *ports) for ports in self._ports]
        self._own_ports = free_port(), free_port()
        self.url, self.picker_url = (f"http://127.0.0.1:{port}" for port in self._own_ports)

    def start(self, *router_flags):
        self._start_replica(0)
        port, http_port = self._own_ports
        command = [sys.executable, "-m", "tie.cli", "router", self._encoder, *router_flags]
        command += [f"--port={port}", f"--http-port={http_port}"]
        command += [f"--replica={replica}" for replica in self.replicas]
        with self.log.open("wb") as log:
            self.process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        self.callback(self._kill_router)
        self.wait_for_the_picker()
        return self

    def start_second(self):
        return self._start_replica(1)

    def wait_for_the_picker(self):
        def counted(name, **labels):
            return or_none(lambda: metric(self.picker_url, f"tie_picker_{name}", **labels))

        eventually(lambda: counted("predictor_ready"), 240)
        eventually(lambda: self.pressure()["pods"] == len(self.servers))
        eventually(
            lambda: (
                send(f"{self.url}/health").result() and counted("requests_total", result="passed")
            )
        )

    def pressure(self):
        return json.loads(get(f"{self.picker_url}/pressure"))

    def picker(self):
        (picker,) = [one for one in self.process.children() if "picker" in one.cmdline()]
        return picker

    def launch(self, *flags, env, **options):
        return Server(cached("models/replay"), *_FLAGS, *flags, env=IN_A_WORKER | env, **options)

    def _start_replica(self, number):
        flags = [*self._flags, f"--max-num-seqs={self._slots}", "--stream-interval=16"]
        log, ports = self.folder / f"replica-{number}.log", self._ports[number]
        server = self.launch(*flags, self._encoder, log=log, env=self._env, ports=ports)
        self.servers.append(self.enter_context(server))
        return server

    def _kill_router(self):
        if self.process.poll() is None:
            kill_with_children(self.process)


def kill_with_children(process):
    for one in (process, *process.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            one.kill()


def child_named(server, name):
    children = psutil.Process(server.process.pid).children(recursive=True)
    return next(child for child in children if child.name() == name)
