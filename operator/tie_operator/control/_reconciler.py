"""One pass over a TIEInference: write its objects, then say how they are doing."""

import asyncio
import logging
from datetime import UTC, datetime

from tie._errors import TieError
from tie_operator.control._adapters import AdapterPoller, publish
from tie_operator.control._autoscaler import Autoscaler
from tie_operator.control._deletion_cost import mark
from tie_operator.control._events import events
from tie_operator.control._owned import NotOwnedError, Writer, owned
from tie_operator.control._pods import model_pods, router_pods, worker_pods
from tie_operator.control._queueing_poller import QueueingPoller
from tie_operator.control._routing import routing
from tie_operator.control._workloads import workloads
from tie_operator.kube._api import Api, ApiError
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import DEPLOYMENT, EVENT, GROUPS, INFERENCE, INFERENCE_POOL, OWNED
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._objects import objects
from tie_operator.rendering._revision import revision
from tie_operator.resource._inference import API_VERSION, KIND, Inference, part_name
from tie_operator.resource._schema import Json
from tie_operator.status._adapters import adapters_cause
from tie_operator.status._conditions import ObservedState, status
from tie_operator.status._failures import GATE_SECONDS, Cause
from tie_operator.status._rollout import room_to_surge
from tie_operator.status._states import condition, is_gated

_log = logging.getLogger(__name__)

_NO_GROUPS = Cause(
    "NoLeaderWorkerSet",
    "engine.nodes needs LeaderWorkerSet. Install its CRD and controller from "
    "https://github.com/kubernetes-sigs/lws.",
)


class Reconciler:
    def __init__(
        self,
        api: Api,
        cache: Cache,
        autoscaler: Autoscaler,
        queueing: QueueingPoller,
        adapters: AdapterPoller,
        installation: Installation,
        identity: str,
    ) -> None:
        self._api, self._cache, self._autoscaler = api, cache, autoscaler
        self._installation, self._identity = installation, identity
        self._queueing, self._writer = queueing, Writer(api, cache)
        self._adapters = adapters
        self._reminded: set[Key] = set()

    async def reconcile(self, key: Key) -> bool:
        """Return False if the pass should be tried again even though nothing changes."""
        # Usually one. Two share a key only if one is named just like the other's short name.
        bodies = self._cache.of(INFERENCE, key)
        if not bodies:
            self._writer.forget(key)
        try:
            return all([await self._reconcile(body) for body in bodies])
        except ApiError as error:
            _log.warning("%s: %s", key, error)
            return False

    async def _reconcile(self, body: Json) -> bool:
        if "deletionTimestamp" in body["metadata"]:
            return True
        seen = ObservedState()
        self._observe(body, seen)
        try:
            inference = Inference.parse(body)
            if policy := inference.spec.autoscaling:
                seen.autoscaling = self._autoscaler.decision(body)
                if seen.autoscaling is None:
                    return True  # The autoscaler calls back with its first decision.
                replicas, seen.required = seen.autoscaling.granted_replicas, policy.min_replicas
            else:
                replicas = seen.required = inference.spec.replicas
            await self._write(inference, replicas, seen)
        except TieError as error:
            seen.obstacle = Cause("InvalidSpec", str(error))
        except NotOwnedError as error:
            seen.obstacle = Cause("NameConflict", str(error))
        except ApiError as error:
            if error.is_transient:
                raise
            seen.obstacle = Cause("ApplyFailed", str(error))
        self._observe(body, seen)
        await self._report(body, seen)
        if any(map(is_gated, seen.pods + seen.workers)):
            self._remind(key_of(INFERENCE, body))
        return seen.obstacle is None

    def _observe(self, body: Json, seen: ObservedState) -> None:
        key = key_of(INFERENCE, body)
        seen.deployment = workloads(self._cache, body).combined
        seen.pods = model_pods(self._cache, key) if seen.deployment else []
        seen.workers = worker_pods(self._cache, key) if seen.deployment else []
        seen.router = owned(self._cache, DEPLOYMENT, body, part_name(key.short_name, "router"))
        seen.router_pods = router_pods(self._cache, key) if seen.deployment else []
        # What an earlier leader found stands until the pods have been asked again.
        earlier = {"True": True, "False": False}.get(condition(body, "Queueing").get("status", ""))
        seen.queueing = self._queueing.by_model.get(key, earlier)

    def _remind(self, key: Key) -> None:
        """A gate that stays is news, though no object changes."""

        def look_again() -> None:
            self._reminded.remove(key)
            self._cache.on_change(key)

        if key not in self._reminded:
            self._reminded.add(key)
            asyncio.get_running_loop().call_later(GATE_SECONDS / 6, look_again)

    async def _write(self, inference: Inference, replicas: int, seen: ObservedState) -> None:
        spec, running = inference.spec, workloads(self._cache, inference.body)
        if spec.model.adapters is not None:
            seen.adapters = adapters_cause(spec.model.adapters, self._adapters.reports(seen.pods))
        await publish(self._api, self._cache, seen.pods, spec.model)
        pods = revision(inference, self._installation, running.current)
        seen.up_to_date = pods.up_to_date
        if seen.deployment:
            seen.endpoint = inference.endpoint
            if seen.autoscaling and replicas < seen.deployment["spec"]["replicas"]:
                await mark(self._api, self._cache, self._autoscaler.emptiest_first(seen.pods))
        route = routing(inference, replicas, seen)
        strategy = spec.update_strategy
        if spec.engine.nodes > 1 and not self._cache.serves(GROUPS):
            seen.obstacle, strategy = _NO_GROUPS, "Surge"
        room = room_to_surge(seen.deployment, seen.pods + seen.workers, _now())
        replicas, retiring = running.step(replicas, strategy, room=room)
        manifests = objects(
            inference,
            self._installation,
            pods,
            replicas=replicas,
            room_to_surge=room,
            through_router=route.through_router,
            has_router_pods=bool(seen.router_pods),
            has_workers=bool(seen.workers),
        )
        old = running.retiring if retiring else None
        spared = [(OWNED[old["kind"]], old["metadata"]["name"])] if old else []
        await self._writer.sync(inference.body, manifests, route.spared + spared)
        if old and retiring < old["spec"]["replicas"]:
            kind, patch = OWNED[old["kind"]], {"spec": {"replicas": retiring}}
            self._cache.put(kind, await self._api.patch(kind, old, patch))
        router = spec.router
        if router and router.inference_pool and not self._cache.serves(INFERENCE_POOL):
            seen.warning = Cause("NoInferencePool", "The cluster has no InferencePool CRD.")
        seen.endpoint = inference.endpoint

    async def _report(self, body: Json, seen: ObservedState) -> None:
        fresh = status(body, seen, _now())
        if fresh == body.get("status"):
            return
        metadata = {name: body["metadata"][name] for name in ("name", "namespace", "uid")}
        patch = {"apiVersion": API_VERSION, "kind": KIND, "metadata": metadata, "status": fresh}
        written = await self._api.apply(INFERENCE, patch, subresource="status")
        self._cache.put(INFERENCE, written)
        for event in events(body, written, self._identity):
            _log.info("%s: %s: %s", key_of(INFERENCE, body), event["reason"], event["note"])
            await self._api.create(EVENT, event)


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
