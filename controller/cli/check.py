"""`windkeep check`."""

import asyncio
from typing import Annotated, Any

import typer

from controller.cli.options import JsonOption, SiteArgument, finite
from controller.cli.output import fixed, print_json, print_notes, print_table
from controller.cli.service import field_devices
from controller.config import Site, load_site
from controller.config.devices import POWERS
from controller.config.network import load_dispatch_network
from controller.control.alarms import Alarms
from controller.control.clock import Clock
from controller.control.diagnosis import diagnose
from controller.control.ports import DeviceError
from controller.control.snapshot import with_derived
from controller.devices.connections import Connections
from controller.devices.device import FieldDevice
from controller.devices.sunspec import SunSpecLink
from controller.feeds.board import FeedBoard
from controller.model.calendar import iso


def check(
    site: SiteArgument,
    wait: Annotated[
        float | None,
        typer.Option(min=0, callback=finite, help="Seconds to wait for MQTT readings.", show_default="stale_after_s"),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Validate the site file, read each device and feed once, and look for a wrong sign or scale. It writes nothing.

    Run it while the turbine, the load and the battery all carry some power. Exits 1 if it finds a problem.
    """
    loaded = load_site(site)
    if loaded.devices:
        loaded.require_controllable(site)
    if loaded.control.network_file:
        load_dispatch_network(loaded.control.network_file)
    devices = asyncio.run(_read_all(loaded, wait))
    values = {name: value for device in devices.values() for name, value in device["values"].items()}
    problems = [f"{name}: {device['problem']}" for name, device in devices.items() if device["problem"]]
    feeds = asyncio.run(_try_feeds(loaded))
    problems += [f"feed {name}: {feed['problem']}" for name, feed in feeds.items() if feed["problem"]]
    problems += diagnose(loaded, values)
    if json:
        print_json(
            {
                "ok": not problems,
                "devices": devices,
                "feeds": feeds,
                "values": with_derived(values),
                "problems": problems,
            }
        )
    else:
        _print_findings(site, feeds, devices, values, problems)
    raise typer.Exit(1 if problems else 0)


async def _read_all(site: Site, wait_s: float | None) -> dict[str, dict[str, Any]]:
    clock = Clock()
    connections = Connections(site, clock)
    devices = field_devices(site, connections, clock, Alarms())
    async with connections:
        # MQTT first: it may take a while, and the balance needs readings of one moment.
        await asyncio.gather(*(_await_messages(site, name, device, wait_s) for name, device in devices.items()))
        results = await asyncio.gather(*(_read(site, name, device) for name, device in devices.items()))
    return dict(zip(devices, results, strict=True))


async def _try_feeds(site: Site) -> dict[str, dict[str, Any]]:
    """Each feed but those on MQTT, which cannot be asked."""
    clock = Clock()
    feeds = [feed for feed in FeedBoard(site, clock, Connections(site, clock)).feeds if not feed.config.topic]
    await asyncio.gather(*(feed.refresh() for feed in feeds))
    return {feed.name: {"until": feed.series and iso(feed.series.end_s), "problem": feed.problem} for feed in feeds}


async def _await_messages(site: Site, name: str, device: FieldDevice, wait_s: float | None) -> None:
    config = site.devices[name]
    wait_s = config.stale_after_s or site.control.stale_after_s if wait_s is None else wait_s
    for _ in range(int(10 * wait_s) if config.protocol == "mqtt" else 0):
        try:
            if len(await device.link.read(config.readings)) == len(config.readings):
                return
        except DeviceError:
            pass
        await asyncio.sleep(0.1)


async def _read(site: Site, name: str, device: FieldDevice) -> dict[str, Any]:
    config = site.devices[name]
    result: dict[str, Any] = {"identity": None, "values": {}, "problem": None}
    try:
        result["values"] = {key: reading.value for key, reading in (await device.poll()).items()}
        if isinstance(device.link, SunSpecLink):
            result["identity"] = await device.link.identity()
        await device.identify()
    except DeviceError as error:
        return {**result, "problem": str(error)}
    absent = [
        f"{key} ({ps[0].where})"
        for key, ps in config.readings.items()
        if key not in result["values"] and not ps[0].optional
    ]
    cause = "no live message with a number came for" if config.protocol == "mqtt" else "it reports no value for"
    return {**result, "problem": f"{cause} {', '.join(absent)}" if absent else None}


def _print_findings(
    name: str, feeds: dict[str, Any], devices: dict[str, dict[str, Any]], values: dict[str, float], problems: list[str]
) -> None:
    print(f"{name} is valid" + ("" if devices else ", but has no devices: it can be planned and backtested, not run"))
    for key, device in devices.items():
        if device["identity"]:
            print(f"{key} is {device['identity']}")
    for key, feed in feeds.items():
        if not feed["problem"]:
            print(f"Feed {key} has data until {feed['until']}")
    rows = [
        [point, fixed(value, 3), key] for key, device in devices.items() for point, value in device["values"].items()
    ]
    rows += [
        [point, fixed(value, 3), "(derived)"] for point, value in with_derived(values).items() if point not in values
    ]
    if rows:
        print()
        print_table(["Reading", "Value", "Device"], rows, left=(0, 2))
    print("\n" + "\n".join(f"Problem: {problem}" for problem in problems) if problems else "\nNo problem found")
    if rows and not problems:
        idle = [point for point in POWERS if abs(values.get(point, 1.0)) < 0.15]
        print_notes(
            [f"the sign of {' and '.join(idle)} cannot be judged near 0; check again under power"] if idle else []
        )
        if not all(point in values for point in POWERS):
            print_notes(["with one power derived, only gross errors show; compare the values with your own displays"])
