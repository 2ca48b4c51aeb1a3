import resource

import pytest

from tests.router.pods import Pod
from tests.router.rig import Router, replica_of

# A burst is over a thousand connections.
_, _MOST_FILES = resource.getrlimit(resource.RLIMIT_NOFILE)
resource.setrlimit(resource.RLIMIT_NOFILE, (min(_MOST_FILES, 65536), _MOST_FILES))


@pytest.fixture
def pod():
    """Makes mock pods, which are up unless told otherwise."""
    made = []

    def make(*, up=True, **options):
        made.append(Pod(**options))
        return made[-1].up() if up else made[-1]

    yield make
    for one in made:
        one.die()


@pytest.fixture
def router(tmp_path, pod):
    """Makes routers over these pods, and waits until each sees `up` of them."""
    made = []

    def make(*pods, up=None, replicas=None, **options):
        made.append(Router(replicas or list(map(replica_of, pods)), tmp_path, **options))
        return made[-1].ready(len(pods) if up is None else up)

    yield make
    for one in made:
        one.stop()
    for one in made:
        log = one.log.read_text()
        assert "Traceback" not in log and "goes round the queue" not in log, log
