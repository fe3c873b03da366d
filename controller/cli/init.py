"""`windkeep init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from controller.config import InputError
from controller.config.base import BUNDLED
from controller.config.zones import known_zone


def init(
    file: Annotated[Path | None, typer.Argument(help="The file to write.", show_default="site.toml")] = None,
    timezone: Annotated[str | None, typer.Option(help="The site's time zone.", show_default="this machine's")] = None,
    service: Annotated[bool, typer.Option("--service", help="Write the systemd unit instead of a site file.")] = False,
) -> None:
    """Write a commented site file to start from. It never overwrites."""
    if service:
        path, text = file or Path("windkeep.service"), (BUNDLED / "systemd" / "windkeep.service").read_text()
    else:
        zone = known_zone(timezone) if timezone else _system_zone()
        path, text = file or Path("site.toml"), (BUNDLED / "template.toml").read_text().replace('"UTC"', f'"{zone}"')
        path = path / "site.toml" if path.is_dir() else path
    try:
        with path.open("x", encoding="utf-8") as new:
            new.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; give another name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    print(f"Wrote {path}" if service else f"Wrote {path}. Edit it, then run: windkeep check {path}")


def _system_zone() -> str:
    try:
        return known_zone(os.path.realpath("/etc/localtime").rpartition("zoneinfo/")[2])
    except InputError:
        return "UTC"
