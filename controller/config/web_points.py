"""The keys of points and devices that are reached over HTTP."""

import re
import zlib
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from controller.config.base import FilePath, Section, key_error

WEB_PROTOCOLS = ("home-assistant", "http")
VALUE, TOKEN = "{value}", "{token}"
# Home Assistant's domains that can be written, by what they take.
NUMBERS, SELECTS = ("number", "input_number"), ("select", "input_select")
SWITCHES, BUTTONS = ("switch", "input_boolean"), ("button", "input_button")
_TIMEOUT_S = 5.0  # a service call returns only when the device behind it has answered
_URL_KEYS = ("read_url", "method", "body", "reply_has")


def _server(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)


def _plain_url(url: str) -> str:
    """No message quotes the URL, which may hold a secret."""
    try:
        parts, (scheme, host, _) = urlsplit(url), _server(url)
    except ValueError:
        raise ValueError("has a host or port that cannot be read") from None
    whole = scheme in ("http", "https") and host
    if not url.isprintable() or "#" in url or not (whole or re.match(r"/(?!/)", url)):
        raise ValueError('should be like "http://192.168.1.20/status", or "/status" on a point, with no # in it')
    if set(parts.netloc) & set("@{ "):
        raise ValueError("must name a plain host; a login goes in username and password_env or password_file")
    return url


Url = Annotated[str, AfterValidator(_plain_url)]


class WebPlace(Section):
    entity: str | None = None
    attribute: str | None = None
    url: Url | None = None
    read_url: Url | None = None
    method: Literal["GET", "POST", "PUT"] | None = None
    body: str | None = None
    reply_has: str | None = None
    texts: tuple[str, ...] = ()  # what stands for the raw values 0, 1, 2...

    @model_validator(mode="before")
    @classmethod
    def _in_flash_unless_told(cls, data: Any) -> Any:
        # An entity hides whether the register behind it wears out.
        if isinstance(data, dict) and str(data.get("entity")).partition(".")[0] in (*NUMBERS, *SELECTS, *SWITCHES):
            return {"stored": True, **data}
        return data

    @model_validator(mode="after")
    def _keys_fit_the_place(self) -> Self:
        if self.entity is not None and not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", self.entity):
            raise key_error("entity", 'should be an entity ID, like "sensor.battery_power"')
        if self.entity and self.url:
            raise key_error("url", "goes on the device, not beside an entity")
        if self.attribute and not self.entity:
            raise key_error("attribute", "needs an entity")
        for key in _URL_KEYS:
            if getattr(self, key) is not None and not self.url:
                raise key_error(key, "needs a url")
        worded = self.web_place or getattr(self, "topic", None)
        if self.texts and (not worded or len({text.lower() for text in self.texts}) < len(self.texts)):
            raise key_error("texts", "needs an entity or a url or a topic, and each text only once")
        if self.body is not None and self.method == "GET":
            raise key_error("method", "must be POST or PUT to send a body")
        if VALUE in (self.read_url or ""):
            raise key_error("read_url", f"is only read, so it cannot hold {VALUE}")
        return self

    @property
    def domain(self) -> str:
        return (self.entity or "").partition(".")[0]

    @property
    def takes_value(self) -> bool:
        return VALUE in f"{self.url} {self.body}"

    @property
    def web_place(self) -> str | None:
        """For messages, and to tell settings apart. A query or body may hold a secret, so a digest stands for it."""
        if self.url is None:
            return f"{self.entity} {self.attribute}" if self.attribute else self.entity
        path, _, query = self.url.partition("?")
        hidden = query + (self.body or "")
        return f"{path}?...{zlib.crc32(hidden.encode()) >> 16:04x}" if hidden else path


class WebService(Section):
    url: Url | None = None
    token_env: str | None = None
    token_file: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_timeout(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("protocol") in WEB_PROTOCOLS:
            return {"timeout_s": _TIMEOUT_S, **data}
        return data

    @model_validator(mode="after")
    def _can_be_reached(self) -> Self:
        device: Any = self  # a Device, whose module imports this one
        has_token = bool(self.token_env or self.token_file)
        if not device.on_web:
            if self.url or has_token:
                raise key_error("protocol", f"must be {' or '.join(WEB_PROTOCOLS)} to use a url or a token")
            return self
        if not self.url or self.url.startswith("/") or "?" in self.url:
            raise key_error("url", 'is required, whole and with no query, like "http://homeassistant.local:8123"')
        if device.protocol == "home-assistant" and not has_token:
            raise key_error("token_file", "or token_env is required: it holds a long-lived access token")
        if device.tls and not self.url.startswith("https"):
            raise key_error("url", "must begin with https when tls is true")
        read = read_points(device)
        for key, point in device.every_point():
            written = not any(point is each for each in read)
            if point.web_place and (problem := next(_problems(device, point, written), None)):
                raise key_error(key, problem)
        return self


def read_points(device: Any) -> list[Any]:
    """A device's points that are never written."""
    groups = (*device.readings.values(), device.expect, device.rating or ())
    return [part for group in groups for point in group for part in (point, *point.factors)]


def _problems(device: Any, point: Any, written: bool) -> Iterator[str]:
    if (device.protocol == "home-assistant") != bool(point.entity):
        yield f"needs {'a url' if point.entity else 'an entity'}, as the protocol is {device.protocol}"
    if point.entity:
        if written and (point.attribute or point.domain not in (*NUMBERS, *SELECTS, *SWITCHES, *BUTTONS)):
            yield "only the state of a number, select, switch or button, or of its input_ helper, can be written"
        if getattr(point, "text", None) is not None and point.domain not in SELECTS:
            yield "only a select takes a text; give a value"
        return
    if any(url and url[0] != "/" and _server(url) != _server(device.url) for url in (point.url, point.read_url)):
        yield "is on another server than the device's url; make it a device of its own"
    if TOKEN in f"{point.url} {point.read_url} {point.body}" and not (device.token_env or device.token_file):
        yield f"holds {TOKEN}, so the device needs token_env or token_file"
    if not written and point.takes_value:
        yield f"is only read, so it cannot hold {VALUE}"
    # A stored step is sent only when its value differs, so its URL cannot stand for the value.
    if written and not point.takes_value and (point.stored or not isinstance(getattr(point, "value", None), float)):
        yield f"needs {VALUE} in its url or body"
    if written and not point.read_url and getattr(point, "readable", False) and (point.stored or point.restore):
        yield "stored and restore need read_url, to read the value first; or say write_only = true"
