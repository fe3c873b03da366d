"""The controller's HTTP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from controller.config import InputError
from controller.config.services import Web
from controller.control.loop import Controller


@asynccontextmanager
async def serve_web(config: Web, controller: Controller) -> AsyncIterator[None]:
    async def status(_request: web.Request) -> web.Response:
        return web.json_response(controller.status.as_dict()) if controller.status else web.Response(status=503)

    app = web.Application()
    app.add_routes([web.get("/api/status", status)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, config.host, config.port).start()
        except OSError as error:
            raise InputError(f"web: cannot listen on {config.host}:{config.port}: {error.strerror}") from None
        yield
    finally:
        await runner.cleanup()
