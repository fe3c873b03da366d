"""Wires a site's devices, planner, store and telemetry into one running controller."""

import asyncio
import logging
import signal
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from pathlib import Path

from controller.config import Site
from controller.config.network import load_dispatch_network
from controller.control.strategies.dispatch import by_network
from controller.devices.connections import Connections
from controller.devices.device import FieldDevice
from controller.devices.loads import LoadDevice
from controller.feeds.board import FeedBoard
from controller.forecast import Forecaster, Outlook
from controller.model.calendar import slot_start_s
from controller.runtime.alarms import Alarms
from controller.runtime.clock import Clock
from controller.runtime.loop import Controller
from controller.store.folder import locked
from controller.store.latch import keeping_latch
from controller.store.limits import keeping_limits
from controller.store.persister import StatePersister
from controller.store.settings import SettingsFile
from controller.store.token import known_token, lent, web_token
from controller.telemetry.mqtt import Publisher

log = logging.getLogger("windkeep")


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


@contextmanager
def with_scratch_state(site: Site) -> Iterator[Site]:
    """The site with an empty state folder that is thrown away afterwards."""
    with tempfile.TemporaryDirectory(prefix="windkeep-") as folder:
        yield site.changed(control={"state_dir": Path(folder)})


def field_devices(
    site: Site, connections: Connections, clock: Clock, alarms: Alarms, tidy: bool = False
) -> dict[str, FieldDevice]:
    settings = SettingsFile(site.control.state_dir, clock, alarms, tidy)
    return {
        name: (FieldDevice if config.load is None else LoadDevice)(
            site, name, connections.link(config), clock, settings
        )
        for name, config in site.devices.items()
    }


@asynccontextmanager
async def open_controller(
    site: Site, clock: Clock, dry_run: bool = False, connect: Callable[[Site, Clock], Connections] = Connections
) -> AsyncIterator[Controller]:
    """A controller with everything around it started. Await its `run` to control the plant."""
    for name, source in site.sources.items():
        if source.curtailable and f"{name}_limit_kw" not in site.points:
            log.warning("No device has the point %s_limit_kw, so that source will not be curtailed", name)
    site, alarms = site.as_wired(), Alarms()
    async with AsyncExitStack() as stack:
        stack.enter_context(locked(site.control.state_dir, create=not dry_run))
        connections = connect(site, clock)
        devices = field_devices(site, connections, clock, alarms, tidy=not dry_run)
        controller = Controller(site, devices, clock, alarms, dry_run)
        await stack.enter_async_context(keeping_latch(controller, persist=not dry_run))
        await stack.enter_async_context(keeping_limits(controller, persist=not dry_run))
        if site.control.network_file:
            network = load_dispatch_network(site.control.network_file)
            controller.state.rule = lambda _envelope, snapshot: by_network(network, snapshot)
        feeds = FeedBoard(site, clock, connections)
        persister = StatePersister(controller, persist=not dry_run)
        await persister.restore()
        # Closed after the servers are, so that the last override is saved; and after a failed start too.
        stack.push_async_callback(persister.close)
        controller.observers.append(persister)
        if site.mqtt:
            controller.observers.append(Publisher(site.mqtt, connections.client(site.mqtt), controller))
        if site.web:
            from controller.telemetry.http_server import serving
            from controller.telemetry.web import Routes

            token = web_token(site.web, site.control.state_dir, not dry_run)
            routes = Routes(controller, persister.sampler.recent, token)
            controller.page_url = site.web.url(stack.enter_context(serving(routes.app(), site.web.host, site.web.port)))
            log.info("The page is at %s", controller.page_url)
            if dry_run and token != known_token(site.web, site.control.state_dir):
                log.info("Its token, for this dry run only, is in %s", stack.enter_context(lent(token)))
        await stack.enter_async_context(connections)
        await stack.enter_async_context(feeds.running(controller.learn, alarms, persist=not dry_run))
        yield controller


async def stored_outlook(site: Site) -> Outlook:
    """The outlook from the present slot on, by what is in the state folder. Nothing is fetched or written."""
    clock = Clock()
    controller = Controller(site, {}, clock, Alarms(), dry_run=True)
    await StatePersister(controller, persist=False).restore()
    feeds = FeedBoard(site, clock, Connections(site, clock))
    await feeds.read_files()
    for feed in feeds.feeds:
        if feed.series is None:
            log.warning("Feed %s is not used: %s", feed.name, feed.problem or "the controller has not fetched it yet")
    now_s = slot_start_s(site.zone, clock.now(), site.planner.step_s)
    return Forecaster(site).outlook(now_s, controller.state.history, feeds.outside())
