"""Real vLLM and the real sidecar, started from the Pod that the operator wrote.

vLLM is slow to start, so these tests share one TIEInference and are quickest in this order.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cluster.rig.cluster import Model, call, metric, names
from tests.cluster.rig.images import HUB_MODEL
from tests.cluster.rig.monitoring import check_monitoring, install_monitoring
from tests.cluster.rig.prometheus import prometheus
from tests.cluster.rig.traffic import API_KEY, Clients, ask
from tests.support.needs import CACHE, cached
from tests.support.waiting import eventually

START_SECONDS = 400
SLOTS = 4
REPLAY = {
    "model": {
        "name": "replay",
        "servedName": HUB_MODEL,
        "claim": {"name": "models", "path": "replay"},
        "cacheClaim": {"name": "cache"},
        "apiKeySecret": {"name": "keys", "key": "api"},
    },
    "engine": {"maxNumSeqs": SLOTS, "maxModelLen": 4096},
    "podMonitor": {},
}


@pytest.fixture(scope="module")
def smollm(rig, tmp_path_factory):
    for name in ("chat", "replay", "encoder"):
        cached(f"models/{name}")
    rig.install({})
    rig.claim("default", "models", CACHE / "models")
    rig.claim("default", "cache", tmp_path_factory.mktemp("cache"))
    rig.kubectl("create", "secret", "generic", "keys", f"--from-literal=api={API_KEY}")
    # As a service link, this would become VLLM_PORT=tcp://...
    rig.kubectl("create", "service", "clusterip", "vllm", "--tcp=80")
    yield Model(rig, "default", "smollm")
    rig.remove_models()


@pytest.fixture
def pod(smollm):
    """The replay model's one pod, once its sidecar chooses the order."""
    smollm.apply(**REPLAY).wait(timeout=START_SECONDS)
    eventually(lambda: len(smollm.pods()) == 1)
    [pod] = smollm.pods()
    eventually(lambda: metric(pod, 9400, "tie_predictor_ready"))
    eventually(lambda: not metric(pod, 8000, "tie_engine_fallback"))
    return pod


def test_the_example_answers_a_chat(rig, smollm):
    rig.kubectl("apply", "-f", "manifests/tieinference.yaml")
    rig.kubectl("wait", "--for=condition=Ready", "tie/smollm", f"--timeout={START_SECONDS}s")
    [pod] = eventually(smollm.endpoints)
    eventually(lambda: not metric(pod, 8000, "tie_engine_fallback"))
    question = {"role": "user", "content": "What is the capital of France?"}
    request = {"model": HUB_MODEL, "messages": [question], "temperature": 0, "max_tokens": 20}
    answer = call(pod, 8000, "/v1/chat/completions", "POST", json=request).json()
    assert "Paris" in answer["choices"][0]["message"]["content"]
    assert eventually(lambda: metric(pod, 9400, "tie_admissions_total")) == 1


def test_a_rolling_update_under_load_loses_no_request(rig, smollm, report):
    rig.kubectl("apply", "-f", "manifests/tieinference.yaml")
    [old] = names(eventually(smollm.wait(timeout=START_SECONDS).endpoints))
    with Clients(smollm, count=4, tokens=24, keep_alive=True) as clients:
        smollm.apply(**REPLAY).wait(timeout=START_SECONDS)
        # Long before the grace period ends, although these clients never hang up.
        eventually(lambda: old not in names(smollm.pods()))
        eventually(lambda: len(clients.answers) == 2)
    report(f"Rolling update on real vLLM: {clients.answers.total()} requests, none lost")


def test_the_sidecar_chooses_the_order(pod):
    assert call(pod, 8000, "/v1/models").status_code == 401
    assert call(pod, 8000, "/invocations", "POST", json={"prompt": "Hi"}).status_code == 401
    # On two cores vLLM can starve the sidecar into a fallback, and such a burst shows nothing.
    for _ in range(3):
        eventually(lambda: not metric(pod, 8000, "tie_engine_fallback"))
        fallbacks = metric(pod, 8000, "tie_engine_fallbacks_total")
        before = metric(pod, 9400, "tie_admissions_total", order="sidecar")
        overtaken = essays_overtaken(pod)
        if metric(pod, 8000, "tie_engine_fallbacks_total") == fallbacks:
            break
    assert overtaken > SLOTS, "in arrival order, only the essays running beside it could end later"
    assert metric(pod, 9400, "tie_admissions_total", order="sidecar") - before > SLOTS


def essays_overtaken(pod):
    with ThreadPoolExecutor(32) as pool:
        essays = [
            pool.submit(ask, pod, "Write a long essay on Rome.", 400) for _ in range(4 * SLOTS)
        ]
        eventually(lambda: metric(pod, 9400, "tie_queue_depth") > 2 * SLOTS)
        short = pool.submit(ask, pod, "Yes or no: is water wet?", 3)
    return sum(essay.result() > short.result() for essay in essays)


def test_load_raises_the_replicas_and_idleness_lowers_them(rig, smollm, pod, tmp_path, report):
    assert smollm.condition("Degraded")["status"] == "False", "PodMonitors are unknown here so far"
    install_monitoring(rig)
    eventually(lambda: smollm.child("podmonitors"))
    sidecar = pod["spec"]["initContainers"][1]
    [owner] = [each["value"] for each in sidecar["env"] if each["name"] == "TIE_STATE_OWNER"]
    with Clients(smollm, count=2, tokens=4, keep_alive=True):
        eventually(lambda: call(pod, 9400, "/state", params={"owner": owner}).ok)
    eventually(lambda: call(pod, 9400, "/pressure").json()["arriving_tokens_per_second"] < 1)
    smollm.patch(autoscaling={"maxReplicas": 2, "targetQueueSeconds": 1, "scaleDownSeconds": 900})
    eventually(lambda: smollm.scaling.get("queueSeconds") == 0)
    assert smollm.scaling["grantedReplicas"] == 1

    started = time.monotonic()
    with Clients(smollm, count=32, tokens=200, keep_alive=False) as surge:
        eventually(lambda: smollm.child("deployments")["spec"]["replicas"] == 2)
        decided = time.monotonic() - started
    # With no load meanwhile, which on two cores would make this take minutes.
    eventually(lambda: len(smollm.endpoints()) == 2, START_SECONDS)
    [new] = [each for each in smollm.endpoints() if names([each]) != names([pod])]
    assert eventually(lambda: metric(new, 9400, "tie_learned_answers"))
    assert not metric(new, 9400, "tie_admissions_total"), "so it has them from its peer"
    with Clients(smollm, count=4 * SLOTS, tokens=40, keep_alive=False) as load:
        with prometheus(rig, tmp_path) as query:
            check_monitoring(rig, smollm, query, router=False)
        eventually(lambda: len(load.answers) == 2)

    with Clients(smollm, count=1, tokens=4, keep_alive=False, pause=1) as trickle:
        smollm.patch(autoscaling={"scaleDownSeconds": 5})
        eventually(lambda: len(smollm.pods()) == 1, 300)
    eventually(lambda: {"ScaledUp", "ScaledDown"} <= smollm.events().keys())
    report(
        f"Autoscaling real vLLM: scaled up {decided:.1f} s after the surge began; "
        f"{(surge.answers + load.answers + trickle.answers).total()} requests, none lost"
    )

    smollm.patch(podMonitor=None, autoscaling=None)
    eventually(lambda: smollm.child("podmonitors") is None)


def test_a_stopping_pod_finishes_its_queue(smollm, pod):
    with ThreadPoolExecutor(64) as pool:
        answers = [pool.submit(ask, pod, "Write a long essay.", 700) for _ in range(6 * SLOTS)]
        eventually(lambda: metric(pod, 9400, "tie_queue_depth") > 4 * SLOTS)
        smollm.kubectl("scale", "tie/smollm", "--replicas=0")
        eventually(lambda: "deletionTimestamp" in smollm.pods()[0]["metadata"])
        eventually(lambda: call(pod, 8000, "/health").status_code == 503)
        assert metric(pod, 9400, "tie_queue_depth") > 0
    assert all(answer.result() for answer in answers)
    eventually(lambda: not smollm.pods())
