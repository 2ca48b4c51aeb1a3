import itertools
import os
import shutil
from contextlib import ExitStack

import pytest

from tests.cluster.rig.cluster import STAND_INS, SYSTEM, Cluster, Model
from tests.cluster.rig.control_plane import ControlPlane
from tests.cluster.rig.images import images
from tests.cluster.rig.network import private_network
from tests.cluster.rig.node import Node
from tests.support.needs import need

_FIGURES = pytest.StashKey()
_numbers = itertools.count(1)


@pytest.fixture(scope="package")
def rig(tmp_path_factory):
    """The logs of the control plane and of every container stay in pytest's temporary folder."""
    need(os.geteuid() == 0, "the test node needs root, to give each pod its own namespaces")
    for tool in ("ip", "nsenter", "openssl", "setpriv", "unshare"):
        need(shutil.which(tool), f"{tool} is missing")
    folder = tmp_path_factory.mktemp("cluster")
    control_plane = ControlPlane(folder)
    with ExitStack() as stack:
        try:
            stack.enter_context(private_network())
        except PermissionError:
            need(False, "this machine allows no network namespaces")
        cluster = Cluster(stack.enter_context(control_plane))
        node = Node(cluster, images(folder / "images"), folder / "pods")
        cluster.node = stack.enter_context(node)
        cluster.namespace(SYSTEM, **{"pod-security.kubernetes.io/enforce": "restricted"})
        yield cluster


@pytest.fixture
def cluster(rig):
    """With the operator in whatever state the last test left it, and no models."""
    yield rig
    rig.remove_models()


@pytest.fixture
def new_namespace(cluster):
    baseline = {"pod-security.kubernetes.io/enforce": "baseline"}
    return lambda: cluster.namespace(f"team-{next(_numbers)}", **baseline)


@pytest.fixture
def model(cluster, new_namespace):
    """Not yet applied. The operator is real; vLLM and the sidecar are stand-ins."""
    cluster.install(STAND_INS)
    return Model(cluster, new_namespace())


@pytest.fixture
def report(request):
    """Takes a measured figure, to print after the tests."""
    return request.config.stash.setdefault(_FIGURES, []).append


def pytest_terminal_summary(terminalreporter, config):
    for line in config.stash.get(_FIGURES, []):
        terminalreporter.write_line(line)
