"""Keeps vLLM's LoRA adapters equal to a list in a file, which the operator provides.

vLLM's own routes for this stay off, since any client could use them. A request keeps the adapter
that it arrived with, so a change loses none.
"""

import asyncio
import json
import logging
import os
import time
from pathlib import Path
from typing import Any, NamedTuple

from huggingface_hub import errors, snapshot_download
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send
from vllm.lora.request import LoRARequest
from vllm.transformers_utils.runai_utils import ObjectStorageModel, is_runai_obj_uri

_FILE_VARIABLE = "_TIE_ADAPTERS"
_PATH = "/tie/adapters"
_POLL_SECONDS = 0.5
_RETRY_SECONDS = (10.0, 300.0)
#: How long a slow download may keep a new replica from serving all else.
_START_SECONDS = 120.0
_LOADING = "Loading"
#: Repositories often hold the checkpoints of training too.
_FILES = ["adapter_*", "new_embeddings.*"]
_ABSENT = (FileNotFoundError, errors.RepositoryNotFoundError, errors.RevisionNotFoundError)

_log = logging.getLogger("vllm.tie")


class _Adapter(NamedTuple):
    id: str
    name: str
    source: str
    revision: str | None


class Adapters:
    """For `--middleware`. Its route needs no key, so it gives only ids and one word for each."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._file = Path(os.environ[_FILE_VARIABLE])
        self._loaders: dict[_Adapter, asyncio.Task[None]] = {}
        self._states: dict[str, str] = {}
        self._started = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            self._task = asyncio.create_task(self._follow(scope["app"].state.openai_serving_models))
        if scope["type"] == "http" and scope["path"] == _PATH:
            await JSONResponse(self._states)(scope, receive, send)
        elif scope["type"] == "http" and scope["path"] == "/health" and not self._started:
            await Response(status_code=503)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    async def _follow(self, models: Any) -> None:
        seen, deadline = None, time.monotonic() + _START_SECONDS
        while True:
            try:
                text = self._file.read_bytes()
            except OSError:
                text = b""
            if text != seen:
                seen = text
                self._change(models, text)
            self._started |= _LOADING not in self._states.values() or time.monotonic() > deadline
            await asyncio.sleep(_POLL_SECONDS)

    def _change(self, models: Any, text: bytes) -> None:
        try:
            wanted = {_Adapter(*map(each.get, _Adapter._fields)) for each in json.loads(text)}
        except (ValueError, TypeError, AttributeError):
            _log.error("%s holds no list of adapters, so they stay as they are", self._file)
            return
        names = {adapter.name for adapter in wanted}
        for adapter in self._loaders.keys() - wanted:
            self._loaders.pop(adapter).cancel()
            self._states.pop(adapter.id, None)
            # With a new source, the old weights serve until the new ones have loaded.
            if adapter.name not in names:
                models.lora_requests.pop(adapter.name, None)
        for adapter in wanted - self._loaders.keys():
            self._states[adapter.id] = _LOADING
            self._loaders[adapter] = asyncio.create_task(self._load_until_it_works(models, adapter))

    async def _load_until_it_works(self, models: Any, adapter: _Adapter) -> None:
        pause, longest = _RETRY_SECONDS
        while True:
            path = None
            try:
                path = await asyncio.to_thread(_fetch, adapter)
                await _load(models, adapter.name, path)
            except Exception as error:
                _log.error("Cannot load the adapter %r: %s", adapter.name, error)
                self._states[adapter.id] = _cause(error, fetched=path is not None)
            else:
                _log.info("Serving the adapter %r", adapter.name)
                self._states[adapter.id] = "Loaded"
                return
            await asyncio.sleep(pause)
            pause = min(2 * pause, longest)


class WorkerExtension:
    """For `--worker-extension-cls`.

    When a call raises in one rank, vLLM leaves the other ranks' answers unread, and takes them for
    the answers to its next call. A bad adapter would then fail the model's next step.
    """

    def tie_add_lora(self: Any, name: str, number: int, path: str) -> str | None:
        try:
            self.add_lora(LoRARequest(name, number, path))
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return None


def _fetch(adapter: _Adapter) -> str:
    """vLLM would download it in the step loop, and stall every running answer."""
    folder = adapter.source
    if is_runai_obj_uri(folder):
        mirror = ObjectStorageModel(folder)
        mirror.pull_files(folder, [f"*{pattern}" for pattern in _FILES])
        folder = mirror.dir
    elif not folder.startswith("/"):
        folder = snapshot_download(folder, revision=adapter.revision, allow_patterns=_FILES)
    Path(folder, "adapter_config.json").stat()
    return folder


async def _load(models: Any, name: str, path: str) -> None:
    """Under a new number each time, by which the engine tells new weights from those it has."""
    if models.is_base_model(name):
        raise ValueError("the model has that name")
    number = models.lora_id_counter.inc(1)
    problems = await models.engine_client.collective_rpc("tie_add_lora", args=(name, number, path))
    if problem := next(filter(None, problems), None):
        # Weights of the wrong shape fail only once they have taken a slot.
        await models.engine_client.remove_lora(number)
        raise ValueError(problem)
    models.lora_requests[name] = LoRARequest(name, number, path)


def _cause(error: Exception, *, fetched: bool) -> str:
    if fetched:
        return "RankTooHigh" if "max_lora_rank" in str(error) else "Rejected"
    unreachable = isinstance(error, errors.LocalEntryNotFoundError)
    return "NotFound" if isinstance(error, _ABSENT) and not unreachable else "DownloadFailed"
