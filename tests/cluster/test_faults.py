"""The operator, its API server and its watches, failing."""

import signal

from tests.cluster.rig.cluster import STAND_INS, SYSTEM, Model, call, names
from tests.support.waiting import eventually


def test_a_standby_finishes_what_a_killed_leader_began(cluster, new_namespace):
    cluster.install(STAND_INS | {"replicas": 2})
    namespace, leader = new_namespace(), cluster.leader()
    scaled = Model(cluster, namespace, "scaled")
    scaled.apply(autoscaling={"maxReplicas": 2, "scaleDownSeconds": 3600}).wait()
    scaled.press(arriving=5000)
    eventually(lambda: len(scaled.endpoints()) == 2)
    scaled.press(arriving=0)

    # Stopped while the resources are made, so that it is killed with work in hand.
    process = cluster.operator_of(leader).container
    process.signal(signal.SIGSTOP)
    models = [Model(cluster, namespace, f"model-{number}") for number in range(60)]
    for model in models:
        cluster.create("tieinferences", namespace, model.manifest(replicas=0))
    process.signal(signal.SIGCONT)
    eventually(lambda: len(cluster.list("deployments", namespace)) > 1)
    process.signal(signal.SIGKILL)
    assert len(cluster.list("poddisruptionbudgets", namespace)) <= len(models)
    cluster.kubectl("delete", "pod", "-n", SYSTEM, leader["metadata"]["name"])

    for model in models:
        model.wait("ScaledToZero")
    everyone = {each.name for each in [*models, scaled]}
    for plural in ("deployments", "poddisruptionbudgets"):
        assert names(cluster.list(plural, namespace)) == everyone
    headless = {f"{name}-tie-pods" for name in everyone}
    assert names(cluster.list("services", namespace)) == everyone | headless
    assert names([cluster.leader()]) != names([leader])
    eventually(lambda: scaled.scaling["reason"] == "Stabilising")
    assert scaled.child("deployments")["spec"]["replicas"] == 2
    assert "ScaledDown" not in scaled.events()


def test_a_stopped_leader_hands_over_and_its_successor_writes_nothing(cluster, model):
    model.apply(networkPolicy={}).wait()
    eventually(lambda: "Serving" in model.events())
    writes, leader = cluster.writes_at_rest(), cluster.leader()
    holder = cluster.get("leases", SYSTEM, "tie-operator")["spec"]["holderIdentity"]
    cluster.kubectl("delete", "pod", "-n", SYSTEM, leader["metadata"]["name"])
    assert cluster.operator_of(leader).container.exit_code == 0
    assert cluster.get("leases", SYSTEM, "tie-operator")["spec"].get("holderIdentity") != holder

    successor = eventually(cluster.leader)
    eventually(lambda: 'result="success"} 0' not in call(successor, 8080, "/metrics").text)
    assert len(cluster.writes()) == writes


def test_the_operator_outlives_its_api_server(cluster, model):
    pods = names(model.apply().wait().pods())
    operator = cluster.operator_of(cluster.leader())
    restarts = operator.restarts
    cluster.control_plane.kill("kube-apiserver")
    eventually(lambda: "Lost the Lease" in operator.container.log.read_text())
    cluster.control_plane.start_api_server()

    model.kubectl("delete", "service/model")
    eventually(lambda: model.child("services"))
    model.patch(replicas=2)
    assert pods < names(model.wait().pods())
    assert operator.restarts == restarts


def test_liveness_fails_when_a_watch_has_died(cluster, model):
    model.apply(replicas=0).wait("ScaledToZero")
    with cluster.operator_denied("watch", "tieinferences"):
        cluster.kubectl("delete", "pods", "--all", "-n", SYSTEM)
        pod = eventually(cluster.leader)
        model.patch(service={"port": 80})
        assert call(pod, 8080, "/healthz").ok
        eventually(lambda: call(pod, 8080, "/healthz").status_code == 503)
        assert "tieinferences" in call(pod, 8080, "/healthz").text
    eventually(lambda: model.child("services")["spec"]["ports"][0]["port"] == 80)
    cluster.kubectl("delete", "pods", "--all", "-n", SYSTEM)  # As its probe soon would.
