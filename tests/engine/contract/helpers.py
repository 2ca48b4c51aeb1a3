import time

from tests.support.waiting import eventually


def settle(driver, sidecar):
    """Waits until the engine holds picks that reflect everything that has happened."""
    link = driver.scheduler._tie_link

    def round_trip():
        now = time.monotonic()
        eventually(lambda: (talk := link._stream) and talk.answered and talk.advice.as_of > now)

    round_trip()
    round_trip()
    forecaster = sidecar.sidecar._forecaster
    eventually(lambda: not forecaster._backlog and not forecaster._batch)
    round_trip()
