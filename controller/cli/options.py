"""Arguments and options that several commands share, so that they agree."""

import math
import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.config import InputError, Site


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
SiteArgument = Annotated[str, typer.Argument(metavar="SITE", help="A site file, or a bundled site such as `demo`.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
SolverOption = Annotated[SolverName | None, typer.Option(help="Use this solver instead of the site's.")]
SeedOption = Annotated[int | None, typer.Option(min=0, help="Use this random seed instead of the file's.")]


def with_solver(site: Site, solver: SolverName | None) -> Site:
    return site.changed(planner={"solver": solver.value}) if solver else site
