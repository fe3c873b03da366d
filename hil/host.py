"""The computer that the controller runs on in a scenario. It boots, stops, crashes, and may have the wrong time."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack

from controller.cli.service import open_controller
from controller.config import InputError, Site
from controller.devices.connections import Connections
from controller.runtime.clock import Clock
from controller.runtime.loop import Controller
from controller.runtime.status import Observer
from hil import adapter
from hil.events import Event
from hil.market import Market
from hil.memory_links import MemoryWiring

__all__ = ["Host"]

log = logging.getLogger("windkeep")


class _WallClock(Clock):
    """The controller's own clock. A step moves its date and time, but not its count of seconds since the boot."""

    def __init__(self, host: "Host") -> None:
        super().__init__()
        self._host = host

    def now(self) -> float:
        return self._host.true_clock.now() + self._host.clock_error_s


class Host:
    def __init__(
        self, site: Site, true_clock: Clock, observers: Sequence[Observer] = (), wiring: MemoryWiring | None = None
    ) -> None:
        """The site's state folder is kept across restarts. Without `wiring`, its devices are reached by sockets."""
        self._site, self.true_clock, self._wiring = site, true_clock, wiring
        self.observers = list(observers)
        self.clock_error_s = 0.0
        self.market = Market()
        self._controller: Controller | None = None
        self._running = AsyncExitStack()

    @property
    def up(self) -> bool:
        return self._controller is not None

    async def boot(self) -> None:
        connect = self._wiring.connect if self._wiring else Connections
        opening = open_controller(self._site, _WallClock(self), connect=connect)
        controller = self._controller = await self._running.enter_async_context(opening)
        controller.observers += self.observers
        if published := self.market.published:
            adapter.give_prices(controller, published)
        stop = asyncio.Event()
        cycling = asyncio.create_task(controller.run(stop))

        async def finish() -> None:
            stop.set()
            await cycling

        self._running.push_async_callback(finish)

    async def stop(self) -> None:
        """As on SIGTERM: the devices are released, and the state is saved."""
        self._controller = None
        await self._running.aclose()

    async def crash(self) -> None:
        """As in a power cut: nothing more reaches the devices or the disk."""
        assert self._wiring, "a scenario with a crash runs in memory"
        folder = self._site.control.state_dir
        on_disk = {path: path.read_bytes() for path in folder.iterdir()}
        self._wiring.cut = True
        await self.stop()
        self._wiring.cut = False
        for path in folder.iterdir():
            path.unlink()
        for path, data in on_disk.items():
            path.write_bytes(data)

    def set_clock(self, event: Event) -> None:
        if event.clock_unset:
            self.clock_error_s = -self.true_clock.now()
        elif event.clock_error_s is not None:
            self.clock_error_s = event.clock_error_s

    async def deliver(self, event: Event) -> Event:
        """Give the event's orders. Returns it without those that found the controller down, or that it refused."""
        if event.prices:
            self.market.publish(event.prices, self.true_clock.now())
        if (controller := self._controller) is None:
            return event.model_copy(update=dict.fromkeys(("limit", "override", "load_order", "latched")))
        if event.prices and (published := self.market.published):
            adapter.give_prices(controller, published)
        if event.latched is not None:
            await adapter.set_latch(controller, event.latched)
        if event.limit is not None:
            await adapter.order_limit(controller, event.limit)
        if event.override is not None:
            await adapter.order_override(controller, event.override)
        if event.load_order:
            try:
                await adapter.order_load(controller, event.load_order.model_dump(exclude_none=True))
            except InputError as refusal:
                log.warning("The scenario's order was refused: %s", refusal)
                return event.model_copy(update={"load_order": None})
        return event
