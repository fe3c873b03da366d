"""The real controller and the simulated plant on private loopback ports, in virtual time."""

import asyncio
import functools
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from controller.cli.service import open_controller
from controller.config import parse_site
from controller.config.base import locate, merged, read_toml
from controller.runtime.clock import Clock
from hil.rig import serve_plant
from hil.virtual_time import run_virtual
from sim.plant import Plant
from sim.surroundings import synthetic
from tests.builders import START_S

METER = {"protocol": "modbus-tcp", "port": 9, "points": {"wind_kw": {"address": 0, "type": "int16", "scale": 0.001}}}
GRID = {"profile": "sunspec-meter", "measures": "grid", "port": 10}


def virtual(test):
    """Runs an async test on the virtual-time loop."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        run_virtual(test(*arguments, **keywords))

    return run


def bench_site(folder, devices=None, **changes):
    tables = merged(read_toml(locate("bench", "sites")), changes)
    if devices:
        tables["devices"] = devices
        del tables["mqtt"]
    return parse_site(tables, folder=folder)


def profile_site(folder, profile, **keys):
    grid = {} if profile == "victron-gx" else {"grid": GRID}
    return bench_site(
        folder, {"inverter": {"profile": profile, **keys}, "wind": METER, **grid}, turbine={"curtailable": False}
    )


@asynccontextmanager
async def plant_on_wires(site):
    """At SOC 0.6, with no wind and a load of 1.5 kW."""
    clock = Clock(START_S)
    async with serve_plant(Plant(site, synthetic(site), START_S), clock, private=True) as rig:
        for name, value in (("set_soc", 0.6), ("set_wind_speed_ms", 0), ("set_load_kw", 1.5)):
            rig.force(name, value)
        rig.clock = clock
        yield rig


@dataclass
class Running:
    controller: object
    statuses: list = field(default_factory=list)

    @property
    def status(self):
        return self.statuses[-1]


@asynccontextmanager
async def controlling(rig, site=None, clock=None, **options):
    stop = asyncio.Event()
    async with open_controller(site or rig.site, clock or rig.clock, **options) as controller:
        running = Running(controller)
        controller.observers.append(running.statuses.append)
        task = asyncio.create_task(controller.run(stop))
        try:
            yield running
        finally:
            stop.set()
            await task
