"""Wires a site's devices, planner and telemetry into one running controller."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from controller.config import Site
from controller.control import Clock
from controller.control.alarms import Alarms
from controller.control.loop import Controller
from controller.devices.connections import Connections
from controller.devices.device import FieldDevice
from controller.forecast import Outside
from controller.series.plain import read_prices
from controller.telemetry.mqtt import Publisher

log = logging.getLogger("windkeep")


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


@asynccontextmanager
async def open_controller(site: Site, clock: Clock) -> AsyncIterator[Controller]:
    """A controller with everything around it started. Await its `run` to control the plant."""
    if site.turbine.curtailable and "wind_limit_kw" not in site.points:
        log.warning("No device has the point wind_limit_kw, so the turbine will not be curtailed")
    site = site.as_wired()
    connections = Connections(site, clock)
    devices = {
        name: FieldDevice(config, connections.link(config), site.turbine.peak_kw)
        for name, config in site.devices.items()
    }
    controller = Controller(site, devices, clock, Alarms())
    if site.tariff.prices_file:
        controller.cycle.outside = Outside(*read_prices(site, site.tariff.prices_file))
    if site.mqtt:
        controller.observers.append(Publisher(site.mqtt, connections.client(site.mqtt), controller))
    async with connections:
        yield controller
