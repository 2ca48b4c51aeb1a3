"""Scaling on the real control plane, with stand-in sidecars whose pressure the test sets."""

import signal
import time

from tests.cluster.rig.cluster import STAND_INS, Model, call, metric, names, press
from tests.cluster.rig.node import GPU, GPUS, NAME
from tests.support.waiting import eventually, throughout
from tie_operator.control._poller import _FRESH_SECONDS
from tie_operator.resource._inference import LABEL

QUICK = {"maxReplicas": 3, "scaleDownSeconds": 1}


def replicas(model):
    return model.child("deployments")["spec"]["replicas"]


def test_the_autoscaler_alone_owns_the_count_and_removes_the_emptiest_pod(cluster, model):
    spec = {"replicas": 1, "autoscaling": QUICK}
    model.apply(**spec).wait().press(arriving=50_000)
    eventually(lambda: len(model.endpoints()) == 3)
    model.wait()
    eventually(lambda: "granted 3" in model.events().get("ScaledUp", ""))

    pods = names(model.pods())
    model.apply(**spec)
    model.kubectl("scale", "tie/model", "--replicas=2")
    throughout(1.5, lambda: replicas(model) == 3)
    assert names(model.endpoints()) == pods

    # Left to itself, a ReplicaSet would remove one of the two younger pods.
    oldest, *younger = sorted(model.pods(), key=lambda pod: pod["metadata"]["creationTimestamp"])
    for pod in younger:
        press(pod, running=5000)
    press(oldest, running=10)
    throughout(_FRESH_SECONDS, lambda: replicas(model) == 3)  # Until older readings have expired.
    model.patch(autoscaling={"maxReplicas": 2})
    eventually(lambda: replicas(model) == 2)
    eventually(lambda: names(model.pods()) == names(younger))


def test_a_silent_sidecar_is_unknown_and_blocks_no_other_model(cluster, model):
    other = Model(cluster, model.namespace, "other").apply(autoscaling=QUICK | {"maxReplicas": 2})
    frozen, _ = model.apply(autoscaling=QUICK | {"minReplicas": 2}).wait().pods()
    sidecar = cluster.node.running(frozen).containers["tie-sidecar"].container
    sidecar.signal(signal.SIGSTOP)
    try:
        time.sleep(_FRESH_SECONDS)
        eventually(lambda: "gave no reading" in model.scaling["message"])
        model.patch(autoscaling={"minReplicas": 1})
        other.wait().press(arriving=50_000)
        eventually(lambda: replicas(other) == 2)
        throughout(3, lambda: replicas(model) == 2)
        assert model.scaling["reason"] == "PressureUnknown"
    finally:
        sidecar.signal(signal.SIGCONT)
    eventually(lambda: replicas(model) == 1)


def test_the_budget_comes_from_the_nodes_less_what_fixed_models_take(cluster, model):
    nowhere = {"spec": {"nodeSelector": {"pool": "none"}}}
    fixed = Model(cluster, model.namespace, "fixed")
    cluster.apply(
        # It holds its GPUs though it is never ready, as a model does while it loads.
        fixed.manifest(engine={"gpus": 2, "image": "no/such:image"}),
        # These can never start, so they take nothing.
        Model(cluster, model.namespace, "too-big").manifest(engine={"gpus": GPUS + 1}),
        Model(cluster, model.namespace, "misplaced").manifest(podTemplate=nowhere),
    )
    fixed.wait("ImagePullFailed")
    model.apply(autoscaling=QUICK).wait().press(arriving=50_000)
    share = {"reason": "BudgetExhausted", "wantedReplicas": 3, "grantedReplicas": GPUS - 2}
    eventually(lambda: share.items() <= model.scaling.items())

    def offer(count):
        cluster.patch("nodes", None, f"{NAME}/status", {"status": {"allocatable": {GPU: count}}})

    eventually(lambda: len(model.endpoints()) == GPUS - 2)
    offer("1")  # As when a device plug-in restarts.
    try:
        throughout(3, lambda: replicas(model) == GPUS - 2)
    finally:
        offer(str(GPUS))


def test_a_scale_down_goes_ahead_where_pods_may_not_be_changed(cluster, model):
    model.apply(autoscaling=QUICK | {"minReplicas": 2}).wait()
    with cluster.operator_denied("patch", "pods"):
        model.patch(autoscaling={"minReplicas": 1})
        eventually(lambda: replicas(model) == 1)
        assert "Cannot mark pod" in cluster.operator_of(cluster.leader()).container.log.read_text()


def test_an_hpa_scales_a_model_that_has_no_autoscaling(cluster, model):
    model.apply().wait()
    model.kubectl("autoscale", "tie/model", "--min=2", "--max=3")
    eventually(lambda: len(model.endpoints()) == 2)
    model.kubectl("delete", "hpa/model")


def test_two_namespaces_share_a_budget_and_never_exceed_it(cluster, new_namespace):
    budget = GPUS - 1  # The node has one more, so only the operator can keep to this.
    cluster.install(STAND_INS | {"gpuBudget": {"limits": {GPU: budget}}})
    first, second = (Model(cluster, new_namespace()).apply(autoscaling=QUICK) for _ in range(2))

    def within_budget(check):
        def checked():
            assert len(cluster.list("pods", labelSelector=LABEL)) <= budget
            return check()

        eventually(checked)

    second.wait()
    first.wait().press(arriving=50_000)
    within_budget(lambda: len(first.endpoints()) == 2)
    within_budget(lambda: "Wanted 3, granted 2" in first.events().get("BudgetExhausted", ""))
    assert metric(cluster.leader(), 8080, "tie_operator_gpus_used", resource=GPU) == budget

    # As busy as the first, the second takes nothing from it.
    second.press(arriving=50_000)
    within_budget(lambda: second.scaling["reason"] == "BudgetExhausted")
    throughout(3, lambda: (replicas(first), replicas(second)) == (2, 1))

    # With more weight it does, but not before the first's pod has finished its requests.
    draining = first.pods()
    for pod in draining:
        call(pod, 8000, "/busy", "PUT", data="1")
    second.patch(autoscaling={"weight": 3})
    within_budget(lambda: second.scaling["reason"] == "WaitingForGPUs")
    throughout(3, lambda: len(first.pods()) == 2 and len(second.pods()) == 1)
    for pod in draining:
        call(pod, 8000, "/busy", "PUT", data="0")
    within_budget(lambda: len(second.endpoints()) == 2)
    assert len(first.endpoints()) == 1
