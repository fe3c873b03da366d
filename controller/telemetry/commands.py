"""Overrides, limits and orders for loads that arrive over MQTT."""

import asyncio
import logging
import math
from collections import deque
from functools import partial
from typing import Any

from controller.config import InputError
from controller.control.limit_orders import parse_limit
from controller.control.strategies.override import Override, parse_override
from controller.devices import payload
from controller.devices.mqtt_client import MqttClient
from controller.runtime.loop import Controller

log = logging.getLogger("windkeep")
_COMPLAIN_EVERY_S = 10.0
_MAX_WAITING = 16


class Commands:
    def __init__(self, topic: str, client: MqttClient, controller: Controller) -> None:
        self._controller, self._complained_s = controller, -math.inf
        # Each override replaces the last, so in a flood the oldest can go.
        self._waiting = deque[Override](maxlen=_MAX_WAITING)
        self._accepting: asyncio.Task[None] | None = None
        self._storing: asyncio.Task[None] | None = None
        self._unstored = False
        for name in ("override", "reserve", "limit", *(["load"] if controller.site.loads else [])):
            client.subscribe(f"{topic}/{name}/set", partial(self._receive, name), retain_as_published=True)

    def _receive(self, name: str, message: bytes, retained: bool) -> None:
        clock = self._controller.clock
        try:
            if retained:
                raise InputError("it is retained; publish commands without retain")
            command = self._command(name, payload.parse(message))
            if name == "limit":
                limit = parse_limit(command, clock.now())
                self._controller.cycle.limits.submit(limit)
                return
            if name == "load":
                self._controller.order_load(command, "MQTT")
                self._unstored = True
                if self._storing is None or self._storing.done():
                    self._storing = asyncio.create_task(self._store())
                return
            override = parse_override(command, clock.now(), "MQTT")
        except InputError as error:
            if clock.monotonic() - self._complained_s >= _COMPLAIN_EVERY_S:
                self._complained_s = clock.monotonic()
                log.warning("An MQTT command is ignored: %r", str(error)[:200])
        else:
            self._waiting.append(override)
            if self._accepting is None or self._accepting.done():
                self._accepting = asyncio.create_task(self._accept_in_order())

    async def _accept_in_order(self) -> None:
        while self._waiting:
            await self._controller.cycle.overrides.accept(self._waiting.popleft())

    async def _store(self) -> None:
        while self._unstored and self._controller.store:
            self._unstored = False
            await self._controller.store()

    def _command(self, name: str, document: Any) -> Any:
        if name == "reserve":
            if (percent := payload.figure(document)) is None or not 0 <= percent <= 100:
                raise InputError("the reserve should be a percentage, from 0 to 100")
            return {"mode": "reserve", "soc": percent / 100}
        if isinstance(document, dict) and "time" in document:
            # A sender that may queue its messages can say when it meant each.
            sent_s = payload.instant_s(document.pop("time"))
            if sent_s is None or abs(self._controller.clock.now() - sent_s) > 60:
                raise InputError("its time is not within a minute of now")
        if name == "limit":
            return {"clear": True} if isinstance(document, str) and document.strip() == "clear" else document
        return {"mode": document.strip()} if name == "override" and isinstance(document, str) else document
