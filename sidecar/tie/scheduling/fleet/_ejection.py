"""When a pod that passes its health checks, but hangs or fails its requests, gets no more."""

import math
from collections.abc import Collection

_FAILURES = 3
_FIRST_SECONDS, _MOST_SECONDS = 5.0, 60.0


class Outlier:
    """One pod's record. After an ejection it gets requests again, and one failure renews that."""

    def __init__(self) -> None:
        #: Its latest answer was a failure, which may yet prove to be the request's fault.
        self.is_suspect = False
        #: Its engine has stopped stepping. It is out until that goes on, and is not probed.
        self.is_hung = False
        self._failures = 0
        self._seconds, self._until = _FIRST_SECONDS, -math.inf

    def is_ejected(self, now: float) -> bool:
        return self.is_hung or now < self._until

    @property
    def is_on_probation(self) -> bool:
        return self._failures >= _FAILURES

    def succeeded(self) -> None:
        self.is_suspect, self._failures, self._seconds = False, 0, _FIRST_SECONDS

    def blame(self, fleet: Collection["Outlier"], now: float, proven: bool) -> bool:
        """True if that ejects it. A failure is `proven` once another pod has served the request.

        Unproven failures may all be one bad request's, so they eject no more than half the fleet.
        """
        self._failures += 1
        ejected = sum(outlier.is_ejected(now) for outlier in fleet)
        most = len(fleet) - 1 if proven else len(fleet) // 2
        if not self.is_on_probation or self.is_ejected(now) or ejected >= most:
            return False
        self._until = now + self._seconds
        self._seconds = min(2 * self._seconds, _MOST_SECONDS)
        return True
