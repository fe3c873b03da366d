"""`windkeep run`."""

import asyncio
import logging
import sys
from typing import Annotated

import typer

from controller.cli.options import SiteArgument
from controller.cli.output import log_to_stderr
from controller.cli.service import open_controller, stop_on_signals
from controller.cli.shared_clock import SharedClock
from controller.config import Site, load_site
from controller.control import Clock

log = logging.getLogger("windkeep")


def run(
    site: SiteArgument,
    clock: Annotated[
        str | None, typer.Option(help="Follow a simulated plant's time, as `windkeep plant` prints it.")
    ] = None,
) -> None:
    """Control the plant until stopped. SIGTERM and Ctrl-C leave it safe."""
    loaded = load_site(site)
    loaded.require_controllable(site)
    log_to_stderr()
    # The planner's thread must hand the interpreter back to the cycle promptly.
    sys.setswitchinterval(0.0005)
    asyncio.run(_run(loaded, SharedClock.parse(clock) if clock else None))


async def _run(site: Site, shared: SharedClock | None) -> None:
    stop = stop_on_signals()
    site, clock = (shared.stretched(site), shared.clock()) if shared else (site, Clock())
    async with open_controller(site, clock) as controller:
        log.info("Controlling %r every %g s", site.site.name, site.control.period_s)
        await controller.run(stop)
    log.info("Stopped")
