"""The test move of `windkeep check`: consent, wiring and results."""

import asyncio
import sys
from typing import Any

import typer

from controller.cli.output import fixed, print_table
from controller.cli.service import field_devices, stop_on_signals
from controller.commissioning.move import MoveTest, Outcome, full_move_kw
from controller.config import InputError, Site
from controller.devices.connections import Connections
from controller.runtime.alarms import Alarms
from controller.runtime.clock import Clock
from controller.store.folder import locked


def require_a_way_to_consent(move: bool, yes: bool) -> None:
    if yes and not move:
        raise InputError("--yes goes with --move")
    if move and not yes and not sys.stdin.isatty():
        raise InputError("--move commands the battery, and there is no terminal to ask on; add --yes to agree")


def make_move(site: Site, yes: bool) -> Outcome:
    question = (
        f"The battery will charge and discharge at up to {full_move_kw(site):g} kW for some minutes, "
        "from and to the grid if need be. Ctrl-C stops it. Go on?"
    )
    if not (yes or typer.confirm(question, err=True)):
        return Outcome(problems=["not made: you declined"])
    with locked(site.control.state_dir):
        return asyncio.run(_move(site))


async def _move(site: Site) -> Outcome:
    clock, stop = Clock(), stop_on_signals()
    # The loads are left as they are.
    site = site.model_copy(update={"devices": {name: each for name, each in site.devices.items() if each.load is None}})
    connections = Connections(site, clock)
    devices = field_devices(site, connections, clock, Alarms())
    async with connections:
        return await MoveTest(site, devices, clock, stop, lambda text: print(text, file=sys.stderr)).run()


def move_result(outcome: Outcome) -> dict[str, Any]:
    """Figures are null for a reading whose answer was not clear."""
    readings = {}
    for name, each in outcome.responses.items():
        figures = {
            "sign": 1 if each.scale > 0 else -1,
            "scale": abs(each.scale),
            "margin": each.margin,
            "delay_s": each.delay_s,
        }
        readings[name] = figures if each.clear else dict.fromkeys(figures)
    return {"power_kw": outcome.power_kw, "readings": readings, "problems": outcome.problems}


def print_move(result: dict[str, Any]) -> None:
    rows = [
        [name, "cannot tell", "-", "-"]
        if each["sign"] is None
        else [
            name,
            "as asked" if each["sign"] > 0 else "opposite",
            f"{each['scale']:.3g} +/- {fixed(each['margin'])}",
            f"{each['delay_s']:.1f} s",
        ]
        for name, each in result["readings"].items()
    ]
    if rows:
        print(f"\nTest move of {result['power_kw']:g} kW each way")
        print_table(["Reading", "Sign", "Scale", "Delay"], rows, left=(0, 1))
