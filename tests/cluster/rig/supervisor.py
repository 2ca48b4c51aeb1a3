"""Starts, probes and restarts one container, and says how it is doing."""

import http.client
import time
from contextlib import closing

from kubernetes.utils.quantity import parse_quantity

from tests.cluster.rig import inputs
from tests.cluster.rig.container import Container

_BACKOFF_SECONDS = 2
_MEMORY_SECONDS = 1


class Supervisor:
    def __init__(self, pod, spec, *, once):
        self._pod, self.spec, self._once = pod, spec, once
        self.container, self.restarts = None, 0
        self.started = self.ready = False
        self._state, self._last = {"waiting": {"reason": "PodInitializing"}}, {}
        self._start_at, self._killed_for = 0, "Error"

    @property
    def unblocks_next(self):
        return "terminated" in self._state if self._once else self.started

    def status(self):
        return {
            "name": self.spec["name"],
            "image": self.spec["image"],
            "imageID": "",
            "state": self._state,
            "lastState": self._last,
            "started": self.started,
            "ready": self.ready,
            "restartCount": self.restarts,
        }

    def tend(self):
        if "waiting" in self._state and time.monotonic() >= self._start_at:
            try:
                self._start()
            except inputs.CannotStartError as error:
                self._wait(*error.args)
        elif "running" in self._state:
            if self.container.exit_code is None:
                self._watch()
            else:
                self._record_exit()

    def stop(self, deadline):
        if self.container and self.container.exit_code is None:
            if hook := self.spec.get("lifecycle", {}).get("preStop"):
                self.container.execute(hook["exec"]["command"], deadline - time.monotonic())
            self.container.stop(max(deadline - time.monotonic(), 2))

    def _start(self):
        pod, spec = self._pod, self.spec
        if not (image := pod.node.images.get(spec["image"])):
            message = f'Back-off pulling image "{spec["image"]}"'
            raise inputs.CannotStartError("ImagePullBackOff", message)
        env = inputs.environment(pod.node.client, pod.body, spec, pod.sandbox.ip)
        self.container = Container(
            image,
            pod.sandbox,
            pod.folder / spec["name"],
            command=[inputs.expand(word, env) for word in spec["command"] + spec.get("args", [])],
            env=env,
            mounts=[
                (pod.volumes[mount["name"]], mount["mountPath"], mount.get("readOnly"))
                for mount in spec.get("volumeMounts", [])
            ],
            user=inputs.user(image, pod.body, spec),
            read_only=spec.get("securityContext", {}).get("readOnlyRootFilesystem"),
            hosts=pod.node.names.path,
        )
        self.restarts += bool(self._last)
        self._state, self._due, self._failures = {"running": {}}, {}, {}

    def _watch(self):
        if self._is_over_its_memory():
            self._killed_for = "OOMKilled"
            self.container.stop(0)
        elif self._once:
            return
        elif not self.started:
            verdict = self._probe("startupProbe")
            self.started = bool(verdict)
            if verdict is False:
                self.container.stop(2)
        elif self._probe("livenessProbe") is False:
            self.container.stop(2)
        elif (verdict := self._probe("readinessProbe")) is not None:
            self.ready = verdict

    def _is_over_its_memory(self):
        """Measured now and then, since that reads about every process on the machine."""
        limit = self.spec["resources"].get("limits", {}).get("memory")
        if not limit or not self._is_due("memory", _MEMORY_SECONDS):
            return False
        return self.container.memory() > parse_quantity(limit)

    def _is_due(self, name, period):
        if due := time.monotonic() >= self._due.get(name, 0):
            self._due[name] = time.monotonic() + period
        return due

    def _probe(self, name):
        """True on success, False once the failures reach the threshold, and otherwise None."""
        if not (probe := self.spec.get(name)):
            return True
        if not self._is_due(name, probe["periodSeconds"]):
            return None
        ports = {port["name"]: port["containerPort"] for port in self.spec["ports"]}
        address = self._pod.sandbox.ip, ports[probe["httpGet"]["port"]]
        try:
            with closing(http.client.HTTPConnection(*address, probe["timeoutSeconds"])) as link:
                link.request("GET", probe["httpGet"]["path"])
                passed = link.getresponse().status < 400
        except OSError:
            passed = False
        self._failures[name] = 0 if passed else self._failures.get(name, 0) + 1
        return passed or (False if self._failures[name] >= probe["failureThreshold"] else None)

    def _record_exit(self):
        code = self.container.exit_code
        ended = {"exitCode": code, "reason": self._killed_for if code else "Completed"}
        if code and self.spec["terminationMessagePolicy"] == "FallbackToLogsOnError":
            ended["message"] = self.container.log.read_text(errors="replace")[-2048:]
        self.started, self.ready, self._killed_for = False, self._once and code == 0, "Error"
        if self.ready:
            self._state = {"terminated": ended}
        else:
            self._last = {"terminated": ended}
            self._wait("CrashLoopBackOff", "back-off restarting failed container")

    def _wait(self, reason, message):
        self._state = {"waiting": {"reason": reason, "message": message}}
        self._start_at = time.monotonic() + _BACKOFF_SECONDS
