"""Requests to the API server, in plain JSON."""

import json
import os
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus

import aiohttp
from kubernetes.aio import client, config

from tie._errors import TieError
from tie_operator.kube._kinds import Kind
from tie_operator.resource._schema import Json

_MANAGER = "tie-operator"
_TIMEOUT_SECONDS = 15
_PAGE_SIZE = 200
_METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"


class ApiError(Exception):
    """`status` is 0 if no answer came."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
        #: Such an error passes by itself, and says nothing about the object.
        self.is_transient = status in (0, 401, 409, 429, 502, 503, 504)


class Api:
    def __init__(self, connection: client.ApiClient) -> None:
        self._connection = connection

    async def get(self, kind: Kind, namespace: str, name: str) -> Json | None:
        try:
            return await self._request("GET", kind.path(namespace, name))
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            return None

    async def list(
        self, kind: Kind, namespace: str | None, *, metadata_only: bool
    ) -> tuple[list[Json], int]:
        """Every page of a listing, and the resource version that it is true of."""
        query = {"limit": str(_PAGE_SIZE), "labelSelector": kind.selector}
        headers = {"Accept": _METADATA_ONLY} if metadata_only else {}
        items: list[Json] = []
        while True:
            page = await self._request("GET", kind.path(namespace), query=query, headers=headers)
            for item in page.get("items") or []:
                item["metadata"].pop("managedFields", None)
                items.append(item)
            if not page["metadata"].get("continue"):
                return items, int(page["metadata"]["resourceVersion"])
            query["continue"] = page["metadata"]["continue"]

    async def create(self, kind: Kind, body: Json) -> Json:
        return await self._request("POST", kind.path(body["metadata"]["namespace"]), body)

    async def replace(self, kind: Kind, body: Json) -> Json:
        return await self._request("PUT", _path(kind, body), body)

    async def apply(self, kind: Kind, body: Json, *, subresource: str = "") -> Json:
        return await self._request(
            "PATCH",
            f"{_path(kind, body)}/{subresource}".rstrip("/"),
            _as_yaml(body),
            query={"fieldManager": _MANAGER, "force": "true"},
            # Without the charset, the client would encode the body again.
            headers={"Content-Type": "application/apply-patch+yaml; charset=utf-8"},
        )

    async def annotate(self, kind: Kind, body: Json, annotations: Json) -> Json:
        """Fails if another object has taken the name, as a StatefulSet's next pod does."""
        metadata = {"uid": body["metadata"]["uid"], "annotations": annotations}
        return await self.patch(kind, body, {"metadata": metadata})

    async def patch(self, kind: Kind, body: Json, patch: Json) -> Json:
        headers = {"Content-Type": "application/merge-patch+json"}
        return await self._request("PATCH", _path(kind, body), patch, headers=headers)

    async def delete(self, kind: Kind, body: Json) -> None:
        """Delete this very object, and not one that has since taken its name."""
        options = {"preconditions": {"uid": body["metadata"]["uid"]}}
        try:
            await self._request("DELETE", _path(kind, body), options)
        except ApiError as error:
            if error.status not in (HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT):
                raise

    async def _request(
        self,
        method: str,
        path: str,
        body: Json | str | None = None,
        *,
        query: dict[str, str] | None = None,
        headers: dict[str, str] | None = None,
    ) -> Json:
        # This asks the configuration for the token each time, which is what follows its rotation.
        request = await self._connection.param_serialize(
            method,
            path,
            query_params=list((query or {}).items()),
            header_params={"Accept": "application/json", **(headers or {})},
            body=body,
            auth_settings=["BearerToken"],
        )
        try:
            response = await self._connection.call_api(*request, _request_timeout=_TIMEOUT_SECONDS)
            payload = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise ApiError(0, f"no answer from the API server: {error!r}") from None
        try:
            answer: Json = json.loads(payload)
        except ValueError:  # A proxy's error page, or the plain 404 of an unknown group.
            raise ApiError(response.status, payload[:200].decode(errors="replace")) from None
        if response.status >= HTTPStatus.BAD_REQUEST:
            raise ApiError(response.status, answer.get("message", response.reason))
        return answer


@asynccontextmanager
async def connect() -> AsyncIterator[Api]:
    """With the pod's ServiceAccount, or outside a cluster with the kubeconfig."""
    settings = client.Configuration()
    try:
        if "KUBERNETES_SERVICE_HOST" in os.environ:
            config.load_incluster_config(settings)
        else:
            await config.load_kube_config(client_configuration=settings)
    except config.ConfigException as error:
        raise TieError(f"found no cluster: run in a pod, or set KUBECONFIG ({error})") from None
    settings.client_session_kwargs = {"trust_env": False}  # No proxy, as for kopf's watches.
    async with client.ApiClient(settings) as connection:
        connection.user_agent = _MANAGER
        yield Api(connection)


def _path(kind: Kind, body: Json) -> str:
    return kind.path(body["metadata"]["namespace"], body["metadata"]["name"])


def _as_yaml(body: Json) -> str:
    """JSON is YAML, but for two things: an emoji's pair of escapes, and bare control characters."""
    text = json.dumps(body, ensure_ascii=False)
    return re.sub("[\x7f-\uffff]", lambda found: f"\\u{ord(found[0]):04x}", text)
