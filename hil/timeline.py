"""Plays a script's events, each at its time, on a rig and on the controller's computer."""

import asyncio
import math
from collections import deque
from collections.abc import Sequence
from typing import Protocol

from hil.events import Event
from hil.host import Host

__all__ = ["Rig", "Timeline", "Witness"]


class Rig(Protocol):
    async def stimulate(self, name: str, value: float) -> None: ...

    async def truth(self) -> dict[str, float]:
        """The plant's true values, as far as the rig can tell them."""


class Witness(Protocol):
    """Is told of each thing as it truly happens."""

    def happened(self, event: Event) -> None: ...

    def halted(self, crashed: bool) -> None: ...

    def booted(self) -> None: ...


class Timeline:
    def __init__(self, events: Sequence[Event], rig: Rig, host: Host, witness: Witness | None = None) -> None:
        self._events = deque(sorted(events, key=lambda event: event.at_s))
        self._rig, self._host, self._witness, self._clock = rig, host, witness, host.true_clock
        self._began_s = self._clock.monotonic()
        self._boot_at_s = math.inf

    @property
    def elapsed_s(self) -> float:
        return self._clock.monotonic() - self._began_s

    async def begin(self) -> None:
        """Set the plant and the clock as the events at 0 s say, then boot the controller."""
        for event in self._events:
            if event.at_s == 0:
                await self._stimulate(event)
                self._host.set_clock(event)
        await self._boot()
        self._began_s = self._clock.monotonic()

    async def play(self, duration_s: float, stop: asyncio.Event) -> None:
        while True:
            event_s = self._events[0].at_s if self._events else math.inf
            next_s = min(event_s, self._boot_at_s, duration_s)
            if next_s > self.elapsed_s:
                await self._clock.wait(stop, next_s - self.elapsed_s)
            if next_s == duration_s or stop.is_set():
                return
            await (self._boot() if self._boot_at_s <= event_s else self._happen(self._events.popleft()))

    async def _stimulate(self, event: Event) -> None:
        for name, value in event.stimuli.items():
            await self._rig.stimulate(name, value)

    async def _happen(self, event: Event) -> None:
        if event.at_s > 0:
            await self._stimulate(event)
        # With a restart, the clock changes while the computer is down.
        if not event.restart:
            self._host.set_clock(event)
        delivered = await self._host.deliver(event)
        if self._witness:
            self._witness.happened(delivered)
        if event.restart:
            await self._halt(crash=event.restart == "crash")
            self._host.set_clock(event)
            self._boot_at_s = self.elapsed_s + event.down_s

    async def _halt(self, crash: bool) -> None:
        if self._host.up:
            await (self._host.crash() if crash else self._host.stop())
            if self._witness:
                self._witness.halted(crash)

    async def _boot(self) -> None:
        self._boot_at_s = math.inf
        if self._witness:
            self._witness.booted()
        await self._host.boot()
