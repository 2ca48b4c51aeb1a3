"""A node with fake GPUs. It reads all that it does from each Pod, so a wrong spec fails."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tests.cluster.rig import inputs
from tests.cluster.rig.names import Names
from tests.cluster.rig.network import NODE_IP, Sandbox
from tests.cluster.rig.supervisor import Supervisor

NAME = "node"
GPU, GPUS = "nvidia.com/gpu", 4


class Node:
    def __init__(self, client, images, folder):
        self.client, self.images, self.folder = client, images, folder
        #: Every pod that has run here, by uid.
        self.pods = {}
        self.names = Names(client, folder / "hosts")
        self.closing = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        room = {"cpu": "64", "memory": "256Gi", "pods": "110", GPU: str(GPUS)}
        status = {
            "capacity": room,
            "allocatable": room,
            "addresses": [{"type": "InternalIP", "address": NODE_IP}],
            "conditions": [{"type": "Ready", "status": "True"}],
        }
        labels = {"kubernetes.io/hostname": NAME, f"{GPU}.present": "true"}
        node = {"metadata": {"name": NAME, "labels": labels}, "status": status}
        self.client.create("nodes", None, node)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        for thread in (self._thread, *self.pods.values()):
            thread.join()

    def running(self, pod):
        return self.pods[pod["metadata"]["uid"]]

    def _run(self):
        while not self.closing.wait(0.25):
            with suppress(OSError):  # The API server is down, and the pods carry on.
                self.names.refresh()
                bound = self.client.list("pods", fieldSelector=f"spec.nodeName={NAME}")
                latest = {body["metadata"]["uid"]: body for body in bound}
                for uid, body in latest.items():
                    if uid not in self.pods:
                        self.pods[uid] = RunningPod(self, body)
                        self.pods[uid].start()
                for uid, pod in self.pods.items():
                    pod.doomed = uid not in latest or "deletionTimestamp" in latest[uid]["metadata"]
                    pod.latest = latest.get(uid, pod.latest)


class RunningPod(threading.Thread):
    def __init__(self, node, body):
        super().__init__()
        self.node, self.body, self.doomed = node, body, False
        self._path = "pods", body["metadata"]["namespace"], body["metadata"]["name"]
        self.latest = body
        self.folder = node.folder / "_".join([*self._path[1:], body["metadata"]["uid"][:8]])
        self._init = [
            Supervisor(self, spec, once=spec.get("restartPolicy") != "Always")
            for spec in body["spec"].get("initContainers", [])
        ]
        self._main = [Supervisor(self, spec, once=False) for spec in body["spec"]["containers"]]
        self.containers = {each.spec["name"]: each for each in self._init + self._main}
        self._initialised, self._reported = 0, None

    def run(self):
        self.folder.mkdir(parents=True)
        self.sandbox, self.volumes = Sandbox(), None
        while not (self.doomed or self.node.closing.wait(0.1)):
            with suppress(OSError):
                self._tend()
        if self.doomed:
            self._terminate()
        for each in self.containers.values():
            if each.container:
                each.container.stop(0)
        self.sandbox.close()
        options = {"gracePeriodSeconds": 0, "preconditions": {"uid": self.body["metadata"]["uid"]}}
        while not self.node.closing.is_set():
            with suppress(OSError):
                self.node.client.request("DELETE", *self._path, json=options)
                return
            time.sleep(1)

    def _tend(self):
        if self.volumes is None:
            self.volumes = {
                spec["name"]: inputs.volume(
                    self.node.client, self.body, spec, self.folder / "volumes" / spec["name"]
                )
                for spec in self.body["spec"].get("volumes", [])
            }
        if (latest := self.latest)["metadata"] != self.body["metadata"]:
            self.body = self.body | {"metadata": latest["metadata"]}
            for spec in self.body["spec"].get("volumes", []):
                if "downwardAPI" in spec:
                    inputs.write_annotations(self.body, spec, self.volumes[spec["name"]])
        for position, each in enumerate(self._init):
            if position <= self._initialised:
                each.tend()
            if position == self._initialised and each.unblocks_next:
                self._initialised += 1
        if self._initialised == len(self._init):
            for each in self._main:
                each.tend()
        self._report()

    def _report(self):
        # As in a kubelet, a sidecar that is not ready makes the whole pod unready.
        ready = all(each.ready for each in self.containers.values())
        status = {
            "phase": "Running" if any(each.container for each in self._main) else "Pending",
            "podIP": self.sandbox.ip,
            "podIPs": [{"ip": self.sandbox.ip}],
            "conditions": [
                {"type": "PodScheduled", "status": "True"},
                {"type": "Ready", "status": str(ready)},
            ],
            "initContainerStatuses": [each.status() for each in self._init],
            "containerStatuses": [each.status() for each in self._main],
        }
        if status != self._reported:
            plural, namespace, name = self._path
            self.node.client.patch(plural, namespace, f"{name}/status", {"status": status})
            self._reported = status

    def _terminate(self):
        """The main containers together, and only then the sidecars, last first."""
        deadline = time.monotonic() + self.body["spec"]["terminationGracePeriodSeconds"]
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda each: each.stop(deadline), self._main))
        for each in reversed(self._init):
            each.stop(deadline)
