"""Writes the objects of a TIEInference: only its own, and only when they differ."""

from typing import Any

from tie_operator.kube._api import Api
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import INFERENCE, OWNED, Kind
from tie_operator.resource._inference import API_VERSION, GROUP, KIND, digest
from tie_operator.resource._schema import Json

_DIGEST = f"{GROUP}/applied"


class NotOwnedError(Exception):
    pass


def owned(cache: Cache, kind: Kind, owner: Json) -> Json | None:
    siblings = cache.of(kind, key_of(INFERENCE, owner))
    return next((body for body in siblings if _is_controlled_by(body, owner)), None)


class Writer:
    def __init__(self, api: Api, cache: Cache) -> None:
        self._api, self._cache = api, cache
        # What each object looked like when it was last known to be right.
        self._settled: dict[Key, dict[Kind, str]] = {}

    async def sync(self, owner: Json, manifests: list[Json]) -> None:
        wanted = {OWNED[manifest["kind"]]: _stamp(manifest, owner) for manifest in manifests}
        wanted = {kind: body for kind, body in wanted.items() if self._cache.serves(kind)}
        # All names are checked first, so that a clash leaves no half of a model holding GPUs.
        found = {kind: await self._find(kind, owner) for kind in wanted}
        for kind, manifest in wanted.items():
            await self._apply(kind, manifest, found[kind])
        for kind in OWNED.values():
            if kind not in wanted and (unwanted := owned(self._cache, kind, owner)):
                await self._api.delete(kind, unwanted)
                self._cache.remove(kind, unwanted)

    def forget(self, key: Key) -> None:
        self._settled.pop(key, None)

    async def _find(self, kind: Kind, owner: Json) -> Json | None:
        # The cache has only labelled objects: not a stranger's, nor one that has lost its label.
        key = key_of(INFERENCE, owner)
        live = owned(self._cache, kind, owner) or await self._api.get(kind, *key)
        if live and not _is_controlled_by(live, owner):
            raise NotOwnedError(
                f"{kind.name} {key.short_name} exists and does not belong to this TIEInference. "
                "Delete it, or give the TIEInference another name."
            )
        return live

    async def _apply(self, kind: Kind, manifest: Json, live: Json | None) -> None:
        settled = self._settled.setdefault(key_of(kind, manifest), {})
        # The server fills in and respells values, so its own answer is the one exact yardstick.
        # After a restart there is none, and it is enough that every field has the value wanted.
        if live and kind not in settled and contains(live, manifest):
            settled[kind] = _fingerprint(live, manifest)
        if live and settled.get(kind) == _fingerprint(live, manifest):
            return
        # Either guard makes the write fail if a stranger's object has taken the name meanwhile.
        guard = {"uid": live["metadata"]["uid"]} if live else {"resourceVersion": "1"}
        live = await self._api.apply(kind, manifest | {"metadata": manifest["metadata"] | guard})
        settled[kind] = _fingerprint(live, manifest)
        self._cache.put(kind, live)


def contains(live: Any, wanted: Any, field: str = "") -> bool:
    """Whether `live` is `wanted`, but for fields that were added to it. A selector takes none."""
    if isinstance(wanted, dict) and not field.lower().endswith("selector"):
        live = {} if live is None else live
        return isinstance(live, dict) and all(
            contains(live.get(name), value, name) for name, value in wanted.items()
        )
    if isinstance(wanted, list):
        return len(live or []) == len(wanted) and all(map(contains, live or [], wanted))
    return bool(live == wanted)


def _stamp(manifest: Json, owner: Json) -> Json:
    """The digest shows a later operator that a field was dropped, which `contains` cannot."""
    reference = {
        "apiVersion": API_VERSION,
        "kind": KIND,
        "name": owner["metadata"]["name"],
        "uid": owner["metadata"]["uid"],
        "controller": True,
        "blockOwnerDeletion": True,
    }
    annotations = manifest["metadata"].get("annotations", {}) | {_DIGEST: digest(manifest)}
    metadata = manifest["metadata"] | {"annotations": annotations, "ownerReferences": [reference]}
    return manifest | {"metadata": metadata}


def _fingerprint(live: Json, manifest: Json) -> str:
    """Changes with the manifest, or with any part of the object that the operator writes."""
    ours = [
        live["metadata"].get(part, {}).get(name)
        for part in ("labels", "annotations")
        for name in manifest["metadata"][part]
    ]
    return digest([manifest["metadata"], live["metadata"]["uid"], live["spec"], ours])


def _is_controlled_by(body: Json, owner: Json) -> bool:
    return body["metadata"]["name"] == key_of(INFERENCE, owner).short_name and any(
        reference["uid"] == owner["metadata"]["uid"] and reference.get("controller")
        for reference in body["metadata"].get("ownerReferences", [])
    )
