"""Writes the objects of a TIEInference: only its own, and only when they differ."""

from collections.abc import Collection
from typing import Any

from tie_operator.kube._api import Api
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import INFERENCE, OWNED, Kind
from tie_operator.resource._inference import API_VERSION, GROUP, KIND, digest
from tie_operator.resource._schema import Json

_DIGEST = f"{GROUP}/applied"


class NotOwnedError(Exception):
    pass


def owned(cache: Cache, kind: Kind, owner: Json, name: str | None = None) -> Json | None:
    """With no name, the object that is named after its owner."""
    name = name or key_of(INFERENCE, owner).short_name
    return _all_owned(cache, kind, owner).get(name)


def _all_owned(cache: Cache, kind: Kind, owner: Json) -> dict[str, Json]:
    siblings = cache.of(kind, key_of(INFERENCE, owner))
    return {body["metadata"]["name"]: body for body in siblings if _is_controlled_by(body, owner)}


class Writer:
    def __init__(self, api: Api, cache: Cache) -> None:
        self._api, self._cache = api, cache
        # What each object, by kind and name, looked like when it was last known to be right.
        self._settled: dict[Key, dict[tuple[Kind, str], str]] = {}

    async def sync(
        self, owner: Json, manifests: list[Json], spared: Collection[tuple[Kind, str]]
    ) -> None:
        wanted = {
            (OWNED[manifest["kind"]], manifest["metadata"]["name"]): _stamp(manifest, owner)
            for manifest in manifests
            if self._cache.serves(OWNED[manifest["kind"]])
        }
        # All names are checked first, so that a clash leaves no half of a model holding GPUs.
        found = {(kind, name): await self._find(kind, name, owner) for kind, name in wanted}
        for (kind, name), manifest in wanted.items():
            await self._apply(kind, manifest, found[kind, name])
        for kind in OWNED.values():
            for name, body in _all_owned(self._cache, kind, owner).items():
                # Others may hang objects on a TIEInference too. Only ours carry the digest.
                ours = _DIGEST in body["metadata"].get("annotations", {})
                if ours and (kind, name) not in [*wanted, *spared]:
                    await self._api.delete(kind, body)
                    self._cache.remove(kind, body)

    def forget(self, key: Key) -> None:
        self._settled.pop(key, None)

    async def _find(self, kind: Kind, name: str, owner: Json) -> Json | None:
        # The cache has only labelled objects: not a stranger's, nor one that has lost its label.
        namespace = owner["metadata"]["namespace"]
        live = owned(self._cache, kind, owner, name) or await self._api.get(kind, namespace, name)
        if live and not _is_controlled_by(live, owner):
            raise NotOwnedError(
                f"{kind.name} {name} exists and does not belong to this TIEInference. "
                "Delete it, or give the TIEInference another name."
            )
        return live

    async def _apply(self, kind: Kind, manifest: Json, live: Json | None) -> None:
        settled = self._settled.setdefault(key_of(kind, manifest), {})
        which = kind, manifest["metadata"]["name"]
        # The server fills in and respells values, so its own answer is the one exact yardstick.
        # After a restart there is none, and it is enough that every field has the value wanted.
        if live and which not in settled and contains(live, manifest):
            settled[which] = _fingerprint(live, manifest)
        if live and settled.get(which) == _fingerprint(live, manifest):
            return
        # Either guard makes the write fail if a stranger's object has taken the name meanwhile.
        guard = {"uid": live["metadata"]["uid"]} if live else {"resourceVersion": "1"}
        live = await self._api.apply(kind, manifest | {"metadata": manifest["metadata"] | guard})
        settled[which] = _fingerprint(live, manifest)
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
    return any(
        reference["uid"] == owner["metadata"]["uid"] and reference.get("controller")
        for reference in body["metadata"].get("ownerReferences", [])
    )
