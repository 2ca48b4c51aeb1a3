"""Follows a request over its attempts, so that it tries other pods and the right pod is blamed.

Envoy sends each attempt through the picker afresh, with the same id. A failure counts against a pod
once another has served the same request, so one that fails everywhere counts against none.
"""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from tie.scheduling.fleet._pod import Pod

#: Requests whose clients have left are never heard of again, and the oldest make way.
_MAX_REQUESTS = 16_384

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class History:
    #: Of its first attempt.
    arrived_at: float = field(default_factory=time.monotonic)
    #: The pods that it has been sent to, and whether each may be at fault.
    tried: dict[str, bool] = field(default_factory=dict)


class Attempts:
    def __init__(self, pods: Mapping[str, Pod]) -> None:
        self._pods = pods
        self._histories: dict[str, History] = {}

    def earlier(self, request_id: str) -> History:
        return self._histories.get(request_id) or History()

    def forget(self, request_id: str) -> None:
        self._histories.pop(request_id, None)

    def sent(self, request_id: str, history: History) -> None:
        """Noted ahead, since the picker is not told when a pod drops the connection."""
        if request_id:
            self._histories[request_id] = history
            if len(self._histories) > _MAX_REQUESTS:
                del self._histories[next(iter(self._histories))]

    def succeeded(self, name: str, tried: Mapping[str, bool]) -> None:
        if pod := self._pods.get(name):
            pod.outlier.succeeded()
        for other, at_fault in tried.items():
            if at_fault and other != name:
                self._blame(other, proven=True)

    def failed(self, name: str, can_be_proven: bool) -> None:
        """Behind a gateway there is no telling whether the request succeeds elsewhere."""
        if pod := self._pods.get(name):
            pod.outlier.is_suspect = True
            if pod.outlier.is_on_probation or not can_be_proven:
                self._blame(name, proven=False)

    def _blame(self, name: str, proven: bool) -> None:
        fleet = [pod.outlier for pod in self._pods.values()]
        if name in self._pods and self._pods[name].outlier.blame(fleet, time.monotonic(), proven):
            _log.warning("%s is ejected for a while, since it fails its requests", name)
