"""Decides from a request's headers whether it may wait for a pod, and under which tenant."""

import hashlib
import hmac
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote

from tie.router import _refusals
from tie.router._refusals import Reply
from tie.router._terms import TENANT_HEADER

#: As in the pods, these need no key.
_OPEN_PATHS = ("/health", "/ping", "/metrics", "/metrics/")
_MAX_TENANT_CHARACTERS = 64


def path_of(headers: Mapping[str, str]) -> str:
    """As vLLM's server reads it, so that no other spelling goes round the queue."""
    return unquote(headers.get(":path", "").partition("?")[0])


@dataclass(frozen=True)
class Gate:
    api_key: str = field(default="", repr=False)
    tenant_header: str = TENANT_HEADER
    model_names: tuple[str, ...] = ()
    use_priority: bool = False

    def admits(self, headers: Mapping[str, str]) -> bool:
        if not self.api_key or headers.get(":method") == "OPTIONS":
            return True
        scheme, _, key = headers.get("authorization", "").partition(" ")
        has_key = scheme.lower() == "bearer" and hmac.compare_digest(
            key.encode("latin-1"), self.api_key.encode(errors="surrogateescape")
        )
        return has_key or path_of(headers) in _OPEN_PATHS

    def may_wait(self, headers: Mapping[str, str]) -> bool:
        """To wait is to wake a model that has no pods."""
        return headers.get(":method") == "POST" and path_of(headers) not in _OPEN_PATHS

    def tenant(self, headers: Mapping[str, str]) -> str:
        name = headers.get(self.tenant_header.lower(), "")
        if len(name) > _MAX_TENANT_CHARACTERS:
            return "#" + hashlib.sha256(name.encode()).hexdigest()[:32]
        return name

    def while_asleep(self, headers: Mapping[str, str]) -> Reply:
        """The answer to a request that may not wait, when there is no pod."""
        path = path_of(headers)
        if path in ("/health", "/ping"):
            return Reply(200)
        if path == "/v1/models" and headers.get(":method") == "GET" and self.model_names:
            return _refusals.models(list(self.model_names))
        return _refusals.NO_POD
