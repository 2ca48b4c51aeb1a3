"""One container: a process with a root, mounts and process ids of its own."""

import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from tests.cluster.rig.network import TETHERED
from tests.support.needs import ROOT

_START_SECONDS = 10


@dataclass(frozen=True)
class Image:
    """This machine's files, seen through an overlay, stand in for the layers."""

    env: dict
    user: int = 0
    #: Folders to show at other paths, and folders to show as empty.
    folders: dict = field(default_factory=dict)
    hidden: tuple = ()


class Container:
    def __init__(self, image, sandbox, folder, *, command, env, mounts, user, read_only, hosts):
        """`mounts` are (source, path, read-only)."""
        self._env = image.env | env
        self._started_at = time.monotonic()
        self.log = folder.with_suffix(".log")
        folder.mkdir(exist_ok=True)
        root = folder / "root"
        layers = f"lowerdir=/,upperdir={folder}/upper,workdir={folder}/work"
        steps = [
            ["mount", "-t", "tmpfs", "none", folder],
            ["mkdir", root, folder / "upper", folder / "work"],
            ["mount", "-t", "overlay", "-o", layers, "none", root],
            ["mount", "-t", "proc", "none", root / "proc"],
            ["mount", "--rbind", "/sys", root / "sys"],
            ["mount", "--rbind", "/dev", root / "dev"],
            ["mount", "-t", "tmpfs", "-o", "size=64m", "none", root / "dev/shm"],
            ["touch", root / "etc/hosts"],
            ["mount", "--bind", hosts, root / "etc/hosts"],
            # So that an unknown name is not found, as in a cluster, and not a failure of DNS.
            ["sed", "-i", "s/^hosts:.*/hosts: files/", root / "etc/nsswitch.conf"],
        ]
        # These come last, so that a volume at /tmp cannot hide a checkout that lies there.
        own = {ROOT: ROOT, Path(sys.prefix): Path(sys.prefix), **image.folders}
        for source, path, frozen in [*mounts, *((s, p, False) for p, s in own.items())]:
            # Resolved here: under the new root, an absolute link like /var/run would lead out.
            target = f"{root}{os.path.realpath(path)}"
            steps += [["mkdir", "-p", target], ["mount", "--bind", source, target]]
            if frozen:
                steps.append(["mount", "-o", "remount,bind,ro", target])
        steps += [["mount", "-t", "tmpfs", "none", f"{root}{path}"] for path in image.hidden]
        if read_only:
            steps.append(["mount", "-o", "remount,bind,ro", root])
        # Any user can read an image's files, but not root's checkout. Writes are checked as usual.
        become = [*TETHERED, f"--reuid={user}", f"--regid={user}", "--clear-groups"]
        become += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        steps.append(["exec", "chroot", root, *become, *self._with_env(command)])
        script = " && ".join(shlex.join(map(str, step)) for step in steps)
        isolate = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-c", script]
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [*TETHERED, *sandbox.enter, *isolate],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    @property
    def exit_code(self):
        code = self._process.poll()
        return 128 - code if code is not None and code < 0 else code

    def processes(self):
        """Process 1 of the container, then the rest."""
        try:
            return psutil.Process(self._process.pid).children(recursive=True)
        except psutil.NoSuchProcess:
            return []

    def memory(self):
        with suppress(psutil.NoSuchProcess):
            return sum(process.memory_info().rss for process in self.processes())
        return 0

    def signal(self, number):
        with suppress(psutil.NoSuchProcess):
            for process in self.processes()[:1]:
                process.send_signal(number)

    def execute(self, command, timeout):
        for process in self.processes()[:1]:
            enter = ["nsenter", f"--target={process.pid}", "-m", "-n", "-i", "-p", "-r", "-w"]
            with suppress(subprocess.TimeoutExpired), self.log.open("ab") as log:
                command = [*enter, *self._with_env(command)]
                subprocess.run(command, stdout=log, stderr=log, timeout=timeout)

    def stop(self, grace):
        if grace:
            self._let_start()
        if self.exit_code is None:
            self.signal(signal.SIGTERM)
        try:
            self._process.wait(grace)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _let_start(self):
        """Process 1 loses a SIGTERM that comes before its handler, and no kubelet is that quick."""
        while self.exit_code is None and time.monotonic() < self._started_at + _START_SECONDS:
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{self.processes()[0].pid}/status").read_text()
                if int(status.partition("SigCgt:")[2].split()[0], 16) >> (signal.SIGTERM - 1) & 1:
                    return
            time.sleep(0.05)

    def _with_env(self, command):
        return ["env", "-i", *(f"{name}={value}" for name, value in self._env.items()), *command]
