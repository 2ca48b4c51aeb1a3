"""The router: real Envoy and the real picker, started from the Pod that the operator wrote."""

from concurrent.futures import ThreadPoolExecutor

from tests.cluster.rig.cluster import Model, call, metric, names
from tests.cluster.rig.images import HUB_MODEL
from tests.cluster.rig.monitoring import check_monitoring, install_monitoring
from tests.cluster.rig.node import GPU
from tests.cluster.rig.prometheus import prometheus
from tests.cluster.rig.traffic import API_KEY, Clients, ask
from tests.support.adapters import LORA_FLAGS, adapter
from tests.support.needs import CACHE, cached
from tests.support.waiting import eventually, throughout

START_SECONDS = 400
ROUTER = {"replicas": 1}
SQL = {"name": "sql", "claim": {"name": "own", "path": "lora"}}
SPEC = {
    "model": {
        "name": "replay",
        "servedName": HUB_MODEL,
        "aliases": ["small"],
        "adapters": [SQL],
        "claim": {"name": "models", "path": "replay"},
        "apiKeySecret": {"name": "keys", "key": "api"},
    },
    "engine": {"maxNumSeqs": 4, "maxModelLen": 4096, "restricted": True, "extraArgs": LORA_FLAGS},
    "objectives": {"ttftSeconds": 600, "tpotSeconds": 60},
    "scheduler": {"protectCache": True},
    "predictor": {"stateClaim": {"name": "own", "path": "state"}},
    "router": ROUTER,
    "autoscaling": {"minReplicas": 0, "maxReplicas": 1, "scaleDownSeconds": 900},
    "networkPolicy": {},
    "podMonitor": {},
}


def test_zero_to_one_to_zero_with_the_router_rolled_off_and_on(cluster, tmp_path, report):
    """One story, since real vLLM is slow to start."""
    cached("models/replay")
    install_monitoring(cluster)
    level = {"pod-security.kubernetes.io/enforce": "restricted"}
    model = Model(cluster, cluster.namespace("routed", **level))
    cluster.claim(model.namespace, "models", CACHE / "models")
    (own := tmp_path / "own").mkdir()
    own.chmod(0o777)  # A kubelet would apply fsGroup.
    adapter(own / "lora")
    cluster.claim(model.namespace, "own", own)
    model.kubectl("create", "secret", "generic", "keys", f"--from-literal=api={API_KEY}")
    endpoint = model.apply(**SPEC).wait("Asleep", timeout=START_SECONDS).get()["status"]["endpoint"]
    [router] = eventually(model.endpoints)

    key = {"Authorization": f"Bearer {API_KEY}"}
    assert call(router, 8000, "/health").ok
    cards = call(router, 8000, "/v1/models", headers=key).json()["data"]
    assert [card["id"] for card in cards] == [HUB_MODEL, "small", "sql"]
    assert call(router, 8000, "/v1/completions", "POST", json={"prompt": "Hi"}).status_code == 401
    throughout(3, lambda: not model.pods())

    with ThreadPoolExecutor() as pool:
        first = pool.submit(ask, router, "Good morning.", 5)
        eventually(lambda: "Requests wait" in model.events().get("ScaledUp", ""))
        # The router that holds the request is replaced while the model loads.
        model.patch(router={"timeoutSeconds": 900})
        first.result()
    [pod] = model.wait().pods()
    eventually(lambda: not names([router]) & names(model.routers()))
    [router] = model.routers()

    def wait_for(serving):
        """Until those pods have answered, and no other router is left."""
        eventually(lambda: serving() and names(serving()) == names(model.endpoints()))
        eventually(lambda: names(model.routers()) <= names(model.endpoints()))
        eventually(lambda: names(serving()) <= steady.answers.keys() & passing.answers.keys())

    with (
        Clients(model, count=6, tokens=8, keep_alive=True, pause=1) as steady,
        Clients(model, count=2, tokens=8, keep_alive=False, pause=0.5) as passing,
    ):
        with prometheus(cluster, tmp_path) as query:
            check_monitoring(cluster, model, query, router=True)
        eventually(lambda: metric(router, 9401, "tie_picker_requests_total", result="released"))

        eventually(lambda: metric(pod, 9400, "tie_objective_requests_total", result="met"))

        model.patch(
            router={"maxQueuedRequests": 100}, model={"adapters": [SQL, SQL | {"name": "law"}]}
        )
        wait_for(lambda: [each for each in model.routers() if names([each]) != names([router])])
        model.wait("Loaded", "AdaptersLoaded")
        for name in ("small", "sql", "law"):
            request = {"model": name, "prompt": "Hi", "max_tokens": 1}
            assert call(
                model.routers()[0], 8000, "/v1/completions", "POST", json=request, headers=key
            ).ok
        model.patch(router=None, autoscaling={"minReplicas": 1})
        wait_for(model.pods)
        eventually(lambda: not model.child("networkpolicies", "router"))
        model.patch(router=ROUTER, autoscaling={"minReplicas": 0})
        # A kept connection stays with the model's pod, so only new ones can show the change.
        eventually(lambda: names(model.routers()) & passing.answers.keys())
        eventually(lambda: metric(pod, 9400, "tie_learned_answers") >= 32)
    assert names(model.pods()) == names([pod])
    assert model.get()["status"]["endpoint"] == endpoint
    report(f"Router rolled, off and on: {(steady.answers + passing.answers).total()}, none lost")

    model.patch(autoscaling={"scaleDownSeconds": 1})
    model.wait("Asleep")
    eventually(lambda: not model.pods())
    assert list(own.glob("state/learned-*")), "the next pod starts from this"
    eventually(lambda: not metric(cluster.leader(), 8080, "tie_operator_gpus_used", resource=GPU))
