"""The sidecar's only network port: three read-only routes."""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager

from aiohttp import web

from tie._errors import TieError


@asynccontextmanager
async def serving(
    host: str,
    port: int,
    *,
    metrics: Callable[[], bytes],
    pressure: Callable[[], Mapping[str, float | None]],
    healthy: Callable[[], bool],
) -> AsyncIterator[None]:
    async def get_metrics(_: web.Request) -> web.Response:
        return web.Response(body=metrics(), content_type="text/plain; version=0.0.4")

    async def get_pressure(_: web.Request) -> web.Response:
        return web.json_response(pressure())

    async def get_health(_: web.Request) -> web.Response:
        if healthy():
            return web.Response(text="ok\n")
        return web.Response(status=503, text="the predictor hangs\n")

    app = web.Application(client_max_size=1024)
    app.router.add_get("/metrics", get_metrics)
    app.router.add_get("/pressure", get_pressure)
    app.router.add_get("/healthz", get_health)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise TieError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from error
        yield
    finally:
        await runner.cleanup()
