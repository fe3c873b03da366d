"""`windkeep init`."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.init_dialogue import ask_for_site
from controller.cli.options import finite
from controller.config import InputError
from controller.config.base import BUNDLED
from controller.config.starter import Answers, site_text
from controller.config.zones import known_zone

_REQUIRED = ("inverter", "battery_kwh", "battery_kw", "buy")


def _device(what: str) -> Any:
    return _text(what, "PROFILE,ADDRESS")


def _text(what: str, shape: str) -> Any:
    return typer.Option(help=what, metavar=shape, rich_help_panel="Answers")


def _number(what: str) -> Any:
    return typer.Option(help=what, min=0, metavar="NUMBER", callback=finite, rich_help_panel="Answers")


def init(
    file: Annotated[Path | None, typer.Argument(help="The file to write.", show_default="site.toml")] = None,
    timezone: Annotated[str | None, typer.Option(help="The site's time zone.", show_default="this machine's")] = None,
    service: Annotated[bool, typer.Option("--service", help="Write the systemd unit instead of a site file.")] = False,
    template: Annotated[bool, typer.Option("--template", help="Ask nothing, and write the template.")] = False,
    inverter: Annotated[str | None, _device("The battery's inverter.")] = None,
    grid_meter: Annotated[str | None, _device("What measures the grid connection.")] = None,
    wind_meter: Annotated[str | None, _device("What measures the turbine.")] = None,
    solar_meter: Annotated[str | None, _device("What measures the panels.")] = None,
    load_meter: Annotated[str | None, _device("What measures the load.")] = None,
    battery_kwh: Annotated[float | None, _number("The battery's capacity.")] = None,
    battery_kw: Annotated[float | None, _number("The most that it charges and discharges at.")] = None,
    battery_price: Annotated[float | None, _number("What a new one costs for each kWh.")] = None,
    turbine_kw: Annotated[float | None, _number("The turbine's rated power.")] = None,
    solar_kw: Annotated[float | None, _number("The panels' peak power.")] = None,
    hybrid_kw: Annotated[float | None, _number("The inverter's AC rating, if the panels are wired to it.")] = None,
    location: Annotated[str | None, _text("For the sun's path.", "LATITUDE,LONGITUDE")] = None,
    export_limit_kw: Annotated[float | None, _number("The limit on export.")] = None,
    currency: Annotated[str | None, _text("EUR unless given.", "CODE")] = None,
    buy: Annotated[float | None, _number("What a kWh costs.")] = None,
    sell: Annotated[float | None, _number("What an exported kWh earns.")] = None,
    cheap: Annotated[str | None, _text("Cheap hours, like 23:00-07:00=0.15.", "START-END=PRICE")] = None,
) -> None:
    """Write a commented site file to start from. It never overwrites.

    On a terminal it asks about your site. Flags give the answers instead; with neither, it writes a template.
    An ADDRESS is a host, HOST:PORT or a serial port, and other keys may follow it: eastron-sdm630,/dev/ttyUSB0,unit=2
    """
    devices = {"inverter": inverter, "grid": grid_meter, "wind": wind_meter, "solar": solar_meter, "load": load_meter}
    zone = known_zone(timezone) if timezone else _system_zone()
    answers = Answers(
        zone,
        {role: answer for role, answer in devices.items() if answer is not None},
        battery_kwh=battery_kwh,
        battery_kw=battery_kw,
        battery_price=battery_price,
        turbine_kw=turbine_kw,
        solar_kw=solar_kw,
        hybrid_kw=hybrid_kw,
        location=location,
        export_limit_kw=export_limit_kw,
        currency=currency,
        buy=buy,
        sell=sell,
        cheap=cheap,
    )
    answered = answers != Answers(zone)
    if answered and (service or template):
        raise InputError(f"--{'service' if service else 'template'} takes no answers about the site")
    if service:
        _write(path := file or Path("windkeep.service"), (BUNDLED / "systemd" / "windkeep.service").read_text())
        print(f"Wrote {path}")
        return
    path = file or Path("site.toml")
    path, text = path / "site.toml" if path.is_dir() else path, None
    if answered:
        text = site_text(_complete(answers))
    elif not template and sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
        # Tried first, so that no answers are given in vain.
        _write(path, "")
        path.unlink()
        text = ask_for_site(zone)
    _write(path, text or (BUNDLED / "template.toml").read_text().replace('"UTC"', f'"{zone}"'))
    print(f"Wrote {path}. {'Look it over' if text else 'Edit it'}, then run: windkeep check {path}")


def _complete(answers: Answers) -> Answers:
    given = {**vars(answers), **answers.devices}
    if absent := [f"--{name.replace('_', '-')}" for name in _REQUIRED if given.get(name) is None]:
        raise InputError(f"give {', '.join(absent)} too; or give no answers on a terminal, to be asked")
    return answers


def _write(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as new:
            new.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; give another name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _system_zone() -> str:
    try:
        return known_zone(os.path.realpath("/etc/localtime").rpartition("zoneinfo/")[2])
    except InputError:
        return "UTC"
