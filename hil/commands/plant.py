"""`windkeep plant`."""

import asyncio
import logging
import shlex
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.options import DataOption, SeedOption, SiteArgument, finite, read_data
from controller.cli.output import log_to_stderr
from controller.cli.shared_clock import SharedClock
from controller.config import InputError, Site, load_site
from controller.config.devices import Device
from controller.model.calendar import iso

if TYPE_CHECKING:
    from hil.rig import SimulatedRig
    from sim.surroundings import Surroundings

log = logging.getLogger("windkeep")


def plant(
    site: SiteArgument,
    data: DataOption = None,
    speed: Annotated[
        float, typer.Option(min=1, max=10_000, callback=finite, help="Run this many times as fast.")
    ] = 1.0,
    seed: SeedOption = None,
    broker: Annotated[bool, typer.Option("--broker", help="Also start an MQTT broker on the site's port.")] = False,
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also serve this rig file's stimulus points.")
    ] = None,
    bind: Annotated[str, typer.Option(help="Listen on this address.")] = "127.0.0.1",
) -> None:
    """Serve a simulated plant as the site's devices, over Modbus and MQTT, until stopped.

    It prints the `windkeep run` command that controls it.
    With data it replays that wind, sun and load, and stops at their end.
    """
    from hil.stimuli import load_rig
    from sim.surroundings import replayed, synthetic

    loaded = load_site(site)
    if not loaded.devices:
        raise InputError(f"{site}: devices: there are none to serve; add a [devices.NAME] table, as in the site 'demo'")
    loaded = loaded if seed is None else loaded.changed(simulation={"seed": seed})
    surroundings, span_s = synthetic(loaded), None
    if (series := read_data(loaded, series=data)) is not None:
        surroundings, span_s = replayed(loaded, series), (float(series.edges_s[0]), float(series.edges_s[-1]))
    log_to_stderr()
    asyncio.run(_serve(site, loaded, surroundings, span_s, speed, broker, bind, load_rig(rig).devices if rig else {}))


def _tell_of_brokers(rig: "SimulatedRig", unserved: set[str]) -> set[str]:
    """The devices that lack their broker. It logs what has changed since `unserved`."""
    for key, client in rig.clients.items():
        if client.problem and key not in unserved:
            log.warning("Not serving %s: %s. Start a broker there, or add --broker", key, client.problem)
        elif not client.problem and key in unserved:
            log.info("Serving %s, as its broker answers", key)
    return {key for key, client in rig.clients.items() if client.problem}


async def _serve(
    name: str,
    site: Site,
    surroundings: "Surroundings",
    span_s: tuple[float, float] | None,
    speed: float,
    broker: bool,
    bind: str,
    panel: Mapping[str, Device],
) -> None:
    from controller.cli.service import stop_on_signals
    from hil.broker import EmbeddedBroker
    from hil.rig import serve_plant
    from sim.plant import Plant

    stop, embedded = stop_on_signals(), EmbeddedBroker(site.mqtt.port if site.mqtt else 1883)
    if broker:
        await embedded.start()
    shared = SharedClock(span_s[0] if span_s else time.time(), time.time(), speed)
    clock = shared.clock()
    simulated = Plant(shared.stretched(site), surroundings, clock.now())
    try:
        async with serve_plant(simulated, clock, private=False, bind=bind, panel=panel) as rig:
            unserved = _tell_of_brokers(rig, set())
            for key, device in rig.site.devices.items():
                if key in unserved:
                    continue
                where = rig.site.broker_of(device) if device.protocol == "mqtt" else device
                log.info(
                    "Serving %s over %s at %s", key, device.protocol, device.serial_port or f"{where.host}:{where.port}"
                )
            flag = f" --clock {shared}" if span_s or speed != 1 else ""
            print(f"windkeep run {shlex.quote(name)}{flag}", flush=True)
            while not stop.is_set() and (left_s := span_s[1] - clock.now() if span_s else 1e9) > 0:
                await clock.wait(stop, min(left_s, 10 * speed))
                unserved, now = _tell_of_brokers(rig, unserved), simulated.truth()
                powers = ", ".join(f"{key[:-3]} {now[key]:.2f}" for key in site.powers)
                log.info("%s SOC %.1f %%, %s kW", iso(int(simulated.time_s)), 100 * now["soc"], powers)
    finally:
        await embedded.stop()
    log.info("Stopped; %d control periods passed a hard limit", simulated.violations)
