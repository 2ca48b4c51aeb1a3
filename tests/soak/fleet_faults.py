"""The ways to break a fleet. What is killed or hangs is restarted by the product's own keepers."""

import random
import time
from contextlib import contextmanager, suppress
from functools import partial

import psutil

from tests.engine.api import sidecar_process
from tests.router.fleet import child_named, kill_with_children
from tests.router.rig import or_none
from tests.soak.fleet import STALL_SECONDS
from tests.soak.witness import switch
from tests.support.waiting import eventually
from tie.bench._local import metric

#: Longer than Envoy waits for a picker, and an engine for its sidecar.
_FROZEN_SECONDS = 5
_START_SECONDS = 400
#: The ways in which a replica stops serving while it passes its health checks.
SICKNESSES = ("stall", "freeze", "fail", "mute")


def schedule(faults, seed):
    """Of every 25 faults, nine hit the picker, nine a sidecar, and seven the second replica."""
    rng, order = random.Random(seed), []
    for number in range(-(-faults // 25)):
        kinds = [*3 * ["kill"], *5 * ["freeze"], "hang" if number % 2 else "freeze"]
        small = [f"{kind}_{part}" for kind in kinds for part in ("picker", "sidecar")]
        small += [f"{kind}_replica" for kind in (*SICKNESSES, "fail")]
        rng.shuffle(small)
        leave = "drain_replica" if number % 2 else "kill_replica"
        order += [*small[:12], leave, "add_replica", *small[12:]]
    return order[:faults]


class FleetFaults:
    """Faults of different parts may overlap, each from a thread of its own."""

    def __init__(self, fleet, seed):
        self._fleet, self._rng = fleet, random.Random(seed)
        #: The pids of the `tie serve`s that were killed.
        self.killed = set()
        #: When each sickness began and ended.
        self.sick = []

    def kill_picker(self):
        self._picker().kill()

    def freeze_picker(self):
        _freeze(self._picker())

    def hang_picker(self):
        _hang(self._picker())

    def kill_sidecar(self):
        self._strike_a_sidecar(psutil.Process.kill)

    def freeze_sidecar(self):
        self._strike_a_sidecar(_freeze)

    def hang_sidecar(self):
        self._strike_a_sidecar(_hang)

    def stall_replica(self):
        self._sicken("stall")

    def freeze_replica(self):
        self._sicken("freeze")

    def fail_replica(self):
        self._sicken("fail")

    def mute_replica(self):
        self._sicken("mute")

    @contextmanager
    def sickness(self, kind):
        """Of the second replica."""
        server, began = self._fleet.servers[1], time.monotonic()
        if kind == "freeze":
            (engine := child_named(server, "VLLM::EngineCore")).suspend()
            cure = engine.resume
        else:
            (path := switch(self._fleet.folder, server.process.pid, kind)).touch()
            cure = path.unlink
        try:
            yield
        finally:
            cure()
            self.sick.append((began, time.monotonic()))

    def _sicken(self, kind):
        with self.sickness(kind):
            time.sleep(2 if kind == "fail" else STALL_SECONDS + 2)

    def drain_replica(self):
        process = self._take_second()
        process.terminate()
        assert process.wait(300) == 0

    def kill_replica(self):
        process = self._take_second()
        self.killed.add(process.pid)
        kill_with_children(psutil.Process(process.pid))
        process.wait()

    def add_replica(self):
        self._fleet.start_second()

    def wait_until_mended(self):
        self._fleet.wait_for_the_picker()
        eventually(lambda: all(map(_is_scheduled, self._fleet.servers)), _START_SECONDS)

    def _picker(self):
        ready = partial(metric, self._fleet.picker_url, "tie_picker_predictor_ready")
        eventually(lambda: or_none(ready), _START_SECONDS)
        return self._fleet.picker()

    def _strike_a_sidecar(self, strike):
        def struck():
            # Its replica may be taken away at any moment.
            with suppress(psutil.NoSuchProcess, StopIteration, IndexError):
                working = list(filter(_is_scheduled, list(self._fleet.servers)))
                strike(sidecar_process(self._rng.choice(working)))
                return True
            time.sleep(1)
            return False

        eventually(struck, _START_SECONDS)

    def _take_second(self):
        """At a moment when it has requests."""
        url = self._fleet.servers[1].url
        eventually(lambda: metric(url, "vllm:num_requests_running"))
        return self._fleet.servers.pop(1).process


def _is_scheduled(server):
    connected = or_none(lambda: metric(server.sidecar_url, "tie_engines_connected"))
    return connected and or_none(lambda: metric(server.url, "tie_engine_fallback")) == 0


def _freeze(process):
    process.suspend()
    time.sleep(_FROZEN_SECONDS)
    process.resume()


def _hang(process):
    """Until its supervisor notices."""
    process.suspend()
    eventually(lambda: not process.is_running(), _START_SECONDS)
