"""An HTTP server that cannot starve the control cycle, whatever its clients do.

It has a thread of its own, takes connections at a bounded rate, keeps few open, and gives each
one request and a few seconds.
"""

import asyncio
import contextlib
import logging
import socket
import threading
from collections import deque
from collections.abc import Iterator

from aiohttp import web

from controller.config import InputError

_MAX_CONNECTIONS = 32
_ACCEPT_EVERY_S = 0.005
_LIFETIME_S = 15.0

# It logs a traceback for each malformed request, and may quote its headers.
logging.getLogger("aiohttp").setLevel(logging.CRITICAL)


@contextlib.contextmanager
def serving(app: web.Application, host: str, port: int) -> Iterator[int]:
    """Gives the port that is served."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"web: cannot listen on {host}:{port}: {error.strerror}") from None
    listener.setblocking(False)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
    loop = asyncio.new_event_loop()
    task = loop.create_task(_serve(app, listener))

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(asyncio.wait([task]))

    thread = threading.Thread(target=run, name="web", daemon=True)
    thread.start()
    try:
        yield listener.getsockname()[1]
    finally:
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(task.cancel)
        thread.join(5)
        listener.close()


async def _close_after(_request: web.Request, response: web.StreamResponse) -> None:
    response.force_close()
    response.headers["Connection"] = "close"


async def _serve(app: web.Application, listener: socket.socket) -> None:
    app.on_response_prepare.append(_close_after)
    loop, runner = (
        asyncio.get_running_loop(),
        web.AppRunner(app, access_log=None, shutdown_timeout=0.1, lingering_time=0),
    )
    await runner.setup()
    connections = deque[asyncio.Transport]()
    try:
        while runner.server:
            with contextlib.suppress(OSError):
                sock, _ = await loop.sock_accept(listener)
                transport, _ = await loop.connect_accepted_socket(runner.server, sock)
                loop.call_later(_LIFETIME_S, transport.abort)
                connections = deque(each for each in (*connections, transport) if _is_open(each))
                if len(connections) > _MAX_CONNECTIONS:
                    connections.popleft().abort()
            await asyncio.sleep(_ACCEPT_EVERY_S)
    finally:
        for transport in connections:
            transport.abort()
        await runner.cleanup()


def _is_open(transport: asyncio.Transport) -> bool:
    return not transport.is_closing() or transport.get_write_buffer_size() > 0
