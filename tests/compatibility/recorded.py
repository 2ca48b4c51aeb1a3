"""The recorded releases, and their source."""

import pytest

from scripts.release import history
from tests.support.needs import need

RELEASES = sorted(folder.name for folder in history.RECORDINGS.iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, scope="module")


def source(release, folder):
    need(history.has(release), f"git has no commit {release}: fetch the whole history")
    return history.extract(release, folder)
