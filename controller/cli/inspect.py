"""`windkeep inspect`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.options import JsonOption
from controller.cli.output import print_fields, print_json
from controller.config.base import validate
from controller.config.data import Data, DataFile
from controller.series.read import Context, Reader


class What(StrEnum):
    PRICE = "price"
    LOAD = "load"
    WIND_SPEED = "wind_speed"
    WIND_POWER = "wind_power"
    SOLAR = "solar"
    IRRADIANCE = "irradiance"


def _text(help_text: str, metavar: str = "TEXT") -> Any:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel="What the file does not say")


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="CSV, JSON, xlsx, or a meter, market or weather format.")],
    what: Annotated[What, typer.Option("--as", help="The quantity to read.")],
    column: Annotated[str | None, _text("The column's name, or a part of it. `A + B` sums two.")] = None,
    where: Annotated[str | None, _text("Read only the rows with this label.", "COLUMN=TEXT")] = None,
    unit: Annotated[str | None, _text("Such as kWh, W, km/h, EUR/MWh or p/kWh.")] = None,
    timezone: Annotated[str | None, _text("Such as Europe/Berlin, UTC or UTC+1.", "ZONE")] = None,
    stamps: Annotated[str | None, _text("Whether times mark each interval's start or end.", "start|end")] = None,
    date_order: Annotated[str | None, _text("The order of day, month and year.", "dmy|mdy|ymd")] = None,
    decimal: Annotated[str | None, _text("The decimal mark.", "point|comma")] = None,
    counter: Annotated[str | None, _text("Whether the values are a meter's running total.", "true|false")] = None,
    gaps: Annotated[str | None, _text("What to do with long gaps.", "refuse|skip")] = None,
    max_gap_hours: Annotated[str | None, _text("Gaps up to this long are filled; by default 3.", "HOURS")] = None,
    json: JsonOption = False,
) -> None:
    """Show how a data file is understood: column and why, unit, zone, step, span and gaps.

    Other commands take the same options after the file's name, as in `--load meter.csv,stamps=end`.
    """
    options = {"column": column, "where": where, "unit": unit, "timezone": timezone, "stamps": stamps, "gaps": gaps}
    options |= {"date_order": date_order, "decimal": decimal, "counter": counter, "max_gap_hours": max_gap_hours}
    named = Data().overridden(series=file or ".").series
    given = (named.model_dump(exclude_unset=True) if named else {}) | {
        k: v for k, v in options.items() if v is not None
    }
    source = validate(DataFile, given, file, Path())
    result = Reader.of_file(source.file, Context()).read(what.value, source).as_dict()
    if json:
        return print_json(result)
    per = {What.PRICE: "for each kWh", What.WIND_SPEED: "m/s", What.IRRADIANCE: "W/m2"}.get(what, "kW")
    step = f"of {result['step_minutes']:g} minutes" if result["step_minutes"] else "of irregular length"
    lines = {
        "Column": result["column"] + (f", at {result['height_m']:g} m" if result["height_m"] else ""),
        "Why": result["why"],
        "Unit": f"{result['unit']} ({result['form']})",
        "Times": f"{result['time_column']}, marking each {result['stamps']}",
        "Zone": result["timezone"],
        "Intervals": f"{result['intervals']} {step}",
        "Span": f"{result['first_start']} to {result['end']}",
        "Values": f"mean {result['mean']:.6g}, from {result['min']:.6g} to {result['max']:.6g} {per}",
        "Gaps": ", ".join(f"{gap['start']} to {gap['end']}" for gap in result["gaps"][:5]) or "none",
    }
    return print_fields([*lines.items(), *(("Note", note) for note in result["notes"])])
