import inspect
import time


def until(check, timeout=90):
    """The first true value of `check`. The timeout only ends a test that has already failed."""
    deadline = time.monotonic() + timeout
    while not (value := check()):
        if time.monotonic() > deadline:
            raise AssertionError(f"never came true: {inspect.getsource(check).strip()}")
        time.sleep(0.1)
    return value


def throughout(seconds, check):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert check(), f"stopped being true: {inspect.getsource(check).strip()}"
        time.sleep(0.1)
