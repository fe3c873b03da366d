"""Arguments and options that several commands share, so that they agree."""

import math
import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.output import print_notes
from controller.config import InputError, Site
from controller.series import SiteData


class SolverName(StrEnum):
    ARO = "aro"
    DP = "dp"
    ARO_COLD = "aro-cold"


def finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a number")
    return value


def writable(path: Path | None) -> Path | None:
    """Refuse before the work starts, rather than lose its result."""
    if path is not None and (path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK)):
        raise InputError(f"{path}: cannot be written; give a file in a folder that exists")
    return path


OutputPath = Path | None
ReportOption = Annotated[
    OutputPath, typer.Option(metavar="OUT.html", callback=writable, help="Also write a self-contained page with plots.")
]
SiteArgument = Annotated[str, typer.Argument(metavar="SITE", help="A site file, or a bundled site such as `demo`.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
SolverOption = Annotated[SolverName | None, typer.Option(help="Use this solver instead of the site's.")]
SeedOption = Annotated[int | None, typer.Option(min=0, help="Use this random seed instead of the file's.")]


def with_solver(site: Site, solver: SolverName | None) -> Site:
    return site.changed(planner={"solver": solver.value}) if solver else site


def _file_option(help_text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE[,KEY=VALUE...]", help=help_text, rich_help_panel="Data")


WindOption = Annotated[str | None, _file_option("Wind speed or power, from its own file.")]
SolarOption = Annotated[str | None, _file_option("Solar power, from its own file.")]
LoadOption = Annotated[str | None, _file_option("The load, from its own file.")]
BuyOption = Annotated[
    str | None, _file_option("Import prices. Add fee= and tax= to a market price.", "--buy", "--prices")
]
SellOption = Annotated[str | None, _file_option("Feed-in prices.")]
DataOption = Annotated[str | None, _file_option("A series file of wind, solar, load and perhaps prices.", "--data")]
ForecastOption = Annotated[str | None, _file_option("A series file to plan, taken as certain.", "--forecast", "--data")]


def read_data(site: Site, **files: str | None) -> SiteData | None:
    """The site's `[data]` with these files in place of its own; None if neither names a source or the load."""
    data = site.data.overridden(**files)
    if not (data.given or any(files.values())):
        return None
    from controller.series import read_site_data

    series = read_site_data(site, data)
    print_notes(series.notes)
    return series


NetworkOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A dispatch network from `study ann`, as control.network_file.")
]


def with_network(site: Site, network: Path | None) -> Site:
    return site.changed(control={"network_file": network}) if network else site
