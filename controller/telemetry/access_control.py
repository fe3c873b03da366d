"""Whom the web server answers, and who may write."""

import hmac
import ipaddress
import re
from urllib.parse import urlsplit

from aiohttp import web

from controller.config.services import Web

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d*)?", re.ASCII)


def error(status: int, message: str, **headers: str) -> web.Response:
    return web.json_response({"error": message}, status=status, headers=headers)


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


def _listens_on_loopback(request: web.Request, config: Web) -> bool:
    # `host` may be a name, so the socket says what it stood for.
    address = _address(config.host or "0.0.0.0") or _address(request.get_extra_info("sockname", ("",))[0])
    return address is None or address.is_loopback


def host_refusal(request: web.Request, config: Web) -> web.Response | None:
    """Any site can point its own name at this machine, and its page could then read ours (DNS rebinding)."""
    if "Host" not in request.headers or not (config.hosts or _listens_on_loopback(request, config)):
        return None
    match = _HOST.fullmatch(request.headers["Host"].lower())
    if match is None:
        return error(400, "The Host header is malformed")
    name = match["v6"] or match["name"].removesuffix(".")
    if _address(name) or name in ("localhost", config.host.lower(), *config.hosts) or name.endswith(".localhost"):
        return None
    return error(
        403,
        f"This server does not answer to the name {name[:253]}. Use its IP address or localhost; "
        "for a reverse proxy, add the name to web.hosts in the site file",
    )


def write_refusal(request: web.Request, token: bytes) -> web.Response | None:
    # A header, not a cookie: another site's page can neither send it nor have the browser add it.
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode(errors="replace"), token):
        return error(401, "This needs the site's token, as a bearer token", **{"WWW-Authenticate": "Bearer"})
    try:
        origin = urlsplit(request.headers.get("Origin", "")).netloc
    except ValueError:
        return error(403, "The Origin header is malformed")
    if "Sec-Fetch-Site" in request.headers:
        foreign = request.headers["Sec-Fetch-Site"] not in ("same-origin", "none")
    else:
        foreign = "Origin" in request.headers and origin != request.host
    return error(403, "Pages of other sites may not change anything") if foreign else None
