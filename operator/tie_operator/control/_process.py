"""The operator process: every replica watches and answers probes, and the leader also acts."""

import asyncio
import socket
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import aiohttp
from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric

from tie._errors import TieError
from tie_operator.control._adapters import AdapterPoller
from tie_operator.control._autoscaler import Autoscaler
from tie_operator.control._metrics import model_metrics, process_metrics
from tie_operator.control._pressure_poller import PressurePoller
from tie_operator.control._queueing_poller import QueueingPoller
from tie_operator.control._reconciler import Reconciler
from tie_operator.control._workqueue import WorkQueue
from tie_operator.kube._api import Api, connect
from tie_operator.kube._cache import Cache, Key, key_of
from tie_operator.kube._kinds import INFERENCE, NODE, POD, WATCHED
from tie_operator.kube._lease import Election
from tie_operator.kube._resync import Resync
from tie_operator.kube._watches import watch
from tie_operator.rendering._installation import Installation


@dataclass(frozen=True)
class Options:
    installation: Installation
    #: Empty means all.
    namespaces: Sequence[str]
    lease: str
    gpu_budget: Mapping[str, int]
    budget_from_nodes: bool
    http_host: str
    http_port: int


async def run(options: Options) -> None:
    async with connect() as api:
        await _Operator(api, options).run()


class _Operator:
    def __init__(self, api: Api, options: Options) -> None:
        self._api, self._options, self._cache = api, options, Cache()
        self._kinds = [INFERENCE, POD, *WATCHED]
        if options.budget_from_nodes:
            self._kinds.append(NODE)
        self._resync = Resync(api, self._cache, self._kinds, options.namespaces)
        self._identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        self._election = Election(
            api, options.installation.namespace, options.lease, self._identity
        )
        self._autoscaler: Autoscaler | None = None
        self._reconciles: Counter[str] = Counter()

    async def run(self) -> None:
        server = await self._serve_http()
        stop = asyncio.Event()
        # Started before kopf, which on its way out cancels every task that is younger than itself.
        loops = [asyncio.create_task(self._resync.run()), asyncio.create_task(self._campaign())]
        for loop in loops:
            loop.add_done_callback(lambda _: stop.set())
        try:
            await watch(self._cache, self._kinds, self._options.namespaces, stop)
        finally:
            for loop in loops:
                loop.cancel()
            await asyncio.wait(loops)
            await server.cleanup()
        for loop in loops:
            if not loop.cancelled():
                loop.result()

    async def _campaign(self) -> None:
        await self._resync.synced.wait()
        await self._election.run(self._lead)

    async def _lead(self) -> None:
        """A term starts with no memory of an earlier one: someone else may have led meanwhile."""
        connector = aiohttp.TCPConnector(limit=0)
        async with (
            aiohttp.ClientSession(connector=connector, auto_decompress=False) as session,
            asyncio.TaskGroup() as tasks,
        ):
            options = self._options
            autoscaler = Autoscaler(
                self._cache, PressurePoller(self._cache, session, tasks), options.gpu_budget
            )
            queueing = QueueingPoller(self._cache, session, tasks)
            adapters = AdapterPoller(self._cache, session, tasks)
            reconciler = Reconciler(
                self._api,
                self._cache,
                autoscaler,
                queueing,
                adapters,
                options.installation,
                self._identity,
            )

            async def reconcile(key: Key) -> bool:
                done = await reconciler.reconcile(key)
                self._reconciles["success" if done else "failure"] += 1
                return done

            queue = WorkQueue(reconcile, tasks)
            self._autoscaler, self._cache.on_change = autoscaler, queue.add
            try:
                for body in self._cache.all(INFERENCE):
                    queue.add(key_of(INFERENCE, body))
                tasks.create_task(queueing.run(queue.add))
                tasks.create_task(adapters.run(queue.add))
                await autoscaler.run(queue.add)
            finally:
                self._autoscaler, self._cache.on_change = None, lambda key: None

    def collect(self) -> Iterator[Metric]:
        yield from process_metrics(leading=self._election.leading, reconciles=self._reconciles)
        if self._autoscaler:
            yield from model_metrics(self._cache.all(INFERENCE), self._autoscaler.gpus)

    async def _serve_http(self) -> web.AppRunner:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)

        async def metrics(_: web.Request) -> web.Response:
            return web.Response(body=generate_latest(registry), content_type="text/plain")

        async def live(_: web.Request) -> web.Response:
            if dead := self._resync.dead:
                return web.Response(status=503, text=f"dead watch: {', '.join(sorted(dead))}\n")
            return web.Response(text="ok\n")

        async def ready(_: web.Request) -> web.Response:
            return web.Response(status=200 if self._resync.synced.is_set() else 503)

        app = web.Application()
        app.add_routes(
            [web.get("/metrics", metrics), web.get("/healthz", live), web.get("/readyz", ready)]
        )
        runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        host, port = self._options.http_host, self._options.http_port
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise TieError(f"cannot listen on {host}:{port}: {error.strerror}") from None
        return runner
