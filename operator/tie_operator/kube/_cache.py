"""The operator's view of the cluster, fed by watches, listings and its own writes."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from tie_operator.kube._kinds import INFERENCE, NODE, POD, Kind
from tie_operator.resource._inference import LABEL, ROUTER_LABEL, WORKER_LABEL, short_name
from tie_operator.resource._schema import Json


class Key(NamedTuple):
    """What a TIEInference shares with all its objects and pods."""

    namespace: str
    short_name: str

    def __str__(self) -> str:
        return f"{self.namespace}/{self.short_name}"


def key_of(kind: Kind, body: Json) -> Key:
    metadata = body["metadata"]
    if kind is INFERENCE:
        return Key(metadata["namespace"], short_name(metadata["name"]))
    labels = metadata.get("labels", {})
    name = labels.get(LABEL) or labels.get(ROUTER_LABEL) or labels.get(WORKER_LABEL, "")
    return Key(metadata.get("namespace", ""), name)


def version_of(body: Json) -> int:
    return int(body["metadata"]["resourceVersion"])


class Cache:
    """Its sources race, so of two copies of an object the later resource version wins."""

    def __init__(self) -> None:
        self.on_change: Callable[[Key], None] = lambda key: None
        self._by_uid: dict[Kind, dict[str, Json]] = defaultdict(dict)
        self._by_key: dict[tuple[Kind, Key], dict[str, Json]] = {}
        # The answer to a write can arrive after the news that its object was deleted.
        self._deleted_at: dict[Kind, dict[str, int]] = defaultdict(dict)
        self._unserved: set[Kind] = set()

    def serves(self, kind: Kind) -> bool:
        return kind not in self._unserved

    def set_served(self, kind: Kind, *, served: bool) -> None:
        """Record whether the cluster has an optional kind, which may matter to any TIEInference."""
        if served == self.serves(kind):
            return
        self._unserved ^= {kind}
        if not served:
            for body in self.all(kind):
                self.remove(kind, body)
        for body in self.all(INFERENCE):
            self.on_change(key_of(INFERENCE, body))

    def all(self, kind: Kind) -> list[Json]:
        return list(self._by_uid[kind].values())

    def of(self, kind: Kind, key: Key) -> list[Json]:
        return list(self._by_key.get((kind, key), {}).values())

    def has_seen(self, kind: Kind, body: Json) -> bool:
        """Whether the cache knows this version of an object, or a later one."""
        uid = body["metadata"]["uid"]
        known = self._by_uid[kind].get(uid)
        latest = version_of(known) if known else self._deleted_at[kind].get(uid, 0)
        return version_of(body) <= latest

    def put(self, kind: Kind, body: Json) -> None:
        if self.has_seen(kind, body):
            return
        uid, key = body["metadata"]["uid"], key_of(kind, body)
        self._unlink(kind, uid)
        slim = self._by_uid[kind][uid] = _slim(kind, body)
        self._by_key.setdefault((kind, key), {})[uid] = slim
        self.on_change(key)

    def remove(self, kind: Kind, body: Json) -> None:
        uid = body["metadata"]["uid"]
        if version_of(self._by_uid[kind].get(uid, body)) <= version_of(body):
            self._deleted_at[kind][uid] = version_of(body)
            self._unlink(kind, uid)

    def sweep(self, kind: Kind, namespace: str | None, listed: Iterable[Json], at: int) -> None:
        """Drop what a listing lacks. A watch that starts afresh never reports those deletions."""
        present = {body["metadata"]["uid"] for body in listed}
        for uid, body in list(self._by_uid[kind].items()):
            in_scope = namespace in (None, body["metadata"].get("namespace"))
            if in_scope and uid not in present and version_of(body) <= at:
                self.remove(kind, body)

    def forget_deletions(self) -> None:
        self._deleted_at.clear()

    def _unlink(self, kind: Kind, uid: str) -> None:
        if body := self._by_uid[kind].pop(uid, None):
            key = key_of(kind, body)
            del self._by_key[kind, key][uid]
            if not self._by_key[kind, key]:
                del self._by_key[kind, key]
            self.on_change(key)


def _slim(kind: Kind, body: Json) -> Json:
    """Most of a pod or a node is of no use here, and there are many of them."""
    metadata = {name: value for name, value in body["metadata"].items() if name != "managedFields"}
    if kind is NODE:
        allocatable = body.get("status", {}).get("allocatable", {})
        identity = {name: metadata[name] for name in ("name", "uid", "resourceVersion")}
        return {"metadata": identity, "status": {"allocatable": allocatable}}
    if kind is POD:
        containers = [{"resources": c.get("resources", {})} for c in body["spec"]["containers"]]
        body = body | {"spec": {"containers": containers, "nodeName": body["spec"].get("nodeName")}}
    return body | {"apiVersion": kind.api_version, "kind": kind.name, "metadata": metadata}
