"""Requests to one device's web server. No error quotes the server, which may echo a secret."""

import asyncio
import base64
import json
import logging
import ssl
from urllib.parse import quote, urlsplit

import aiohttp

from controller.config import InputError
from controller.config.devices import Device
from controller.config.services import read_secret
from controller.config.web_points import TOKEN, VALUE
from controller.control.ports import DeviceError
from controller.devices.payload import MAX_BYTES
from controller.devices.tls import tls_context

_CONNECTIONS = 4  # small devices serve only a few at once
_MEANINGS = {401: "the token or password is refused", 403: "it is forbidden", 404: "it does not exist"}

# It quotes headers that it cannot parse.
logging.getLogger("aiohttp").setLevel(logging.CRITICAL)


class Refused(DeviceError):
    """The server answered, but not with success."""

    def __init__(self, what: str, status: int) -> None:
        meaning = "a redirect is never followed; give the final url" if 300 <= status < 400 else _MEANINGS.get(status)
        super().__init__(f"{what}: answered {status}{f': {meaning}' if meaning else ''}")
        self.status = status


class WebClient:
    def __init__(self, device: Device) -> None:
        self._base, self._timeout_s = str(device.url).rstrip("/"), device.timeout_s
        self._tls: ssl.SSLContext | bool = tls_context(device) if device.ca_file or device.cert_file else True
        self._token = read_secret("token", device.token_env, device.token_file) or ""
        if not self._token.isprintable():
            raise InputError(f"{self._base}: the token must be one line of text")
        self._headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        if device.username:
            password = read_secret("password", device.password_env, device.password_file) or ""
            login = base64.b64encode(f"{device.username}:{password}".encode(errors="surrogateescape")).decode()
            self._headers = {"Authorization": f"Basic {login}"}
        self._session: aiohttp.ClientSession | None = None
        self.failures = 0  # times that the server was out of reach

    async def request(self, what: str, method: str, url: str, body: str | None = None, value: str = "") -> bytes:
        """The reply to a request, with `value` and the token in their places. `what` names it in errors."""
        url = url.replace(VALUE, _for_url(value)).replace(TOKEN, _for_url(self._token))
        headers = dict(self._headers)
        if body is not None:
            kind, body = _filled(body, value, self._token)
            headers["Content-Type"] = kind
        reply = await self._send(what, method, self._base + url if url.startswith("/") else url, headers, body)
        if len(reply) > MAX_BYTES:
            raise DeviceError(f"{what}: the reply is over the limit of {MAX_BYTES // 1024} KiB")
        return reply

    async def post_json(self, what: str, path: str, data: object) -> bytes:
        """A long reply is cut short, not refused: a service call lists all that changed meanwhile."""
        headers = {**self._headers, "Content-Type": "application/json"}
        return await self._send(what, "POST", self._base + path, headers, json.dumps(data))

    async def _send(self, what: str, method: str, url: str, headers: dict[str, str], body: str | None) -> bytes:
        if self._session is None:
            connector = aiohttp.TCPConnector(limit=_CONNECTIONS, ssl=self._tls)
            self._session = aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.DummyCookieJar())
        received = bytearray()
        try:
            async with (
                asyncio.timeout(self._timeout_s),
                self._session.request(method, url, headers=headers, data=body, allow_redirects=False) as reply,
            ):
                if not 200 <= reply.status < 300:
                    raise Refused(what, reply.status)
                async for chunk in reply.content.iter_chunked(MAX_BYTES):
                    received += chunk
                    if len(received) > MAX_BYTES:
                        break
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise self._out_of_reach(error) from None
        return bytes(received)

    async def probe(self) -> None:
        """Connect and ask nothing, since any request might be a command."""
        parts = urlsplit(self._base)
        try:
            async with asyncio.timeout(self._timeout_s):
                port = parts.port or (443 if parts.scheme == "https" else 80)
                _, writer = await asyncio.open_connection(parts.hostname, port)
        except (OSError, ValueError) as error:
            raise self._out_of_reach(error) from None
        writer.close()

    def _out_of_reach(self, error: Exception) -> DeviceError:
        self.failures += 1
        server = urlsplit(self._base).netloc
        if isinstance(error, TimeoutError):
            return DeviceError(f"{server} did not answer within {self._timeout_s:g} s")
        if isinstance(error, aiohttp.ClientConnectorCertificateError):
            return DeviceError(f"{server} has a certificate that is not trusted; give tls = true and ca_file")
        return DeviceError(f"{server} cannot be reached ({type(error).__name__})")

    async def close(self) -> None:
        if session := self._session:
            self._session = None
            await session.close()


def _for_url(text: str) -> str:
    return quote(text, safe="", errors="surrogateescape")


def _for_json(text: str) -> str:
    return json.dumps(text)[1:-1]


def _filled(body: str, value: str, token: str) -> tuple[str, str]:
    """The body's content type, told from its shape, and the body with its gaps filled and escaped to suit."""
    if body.lstrip().startswith(("{", "[")) and not body.startswith((VALUE, TOKEN)):
        kind, value, token = "application/json", _for_json(value), _for_json(token)
    elif "=" in body:
        kind, value, token = "application/x-www-form-urlencoded", _for_url(value), _for_url(token)
    else:
        kind = "text/plain"
    return kind, value.join(part.replace(TOKEN, token) for part in body.split(VALUE))
