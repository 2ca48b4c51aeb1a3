import pytest

from scripts.release import history
from tests.compatibility.recorded import source


@pytest.fixture
def stored(release):
    """The files that the release wrote."""
    return history.RECORDINGS / release / "stored"


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    """An environment in which Python imports the release's TIE."""
    return history.environment(source(release, tmp_path_factory.mktemp("release")))
