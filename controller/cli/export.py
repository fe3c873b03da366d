"""`windkeep export`."""

import contextlib
import csv
import datetime as dt
import math
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from controller.cli.options import JsonOption, OutputPath, SiteArgument, writable
from controller.cli.output import print_json
from controller.config import InputError, Site, load_site
from controller.control.ledger import Account, local_date
from controller.model.calendar import iso
from controller.store import database
from controller.store.records import Sample


def export(
    site: SiteArgument,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this date or time, in the site's zone.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Up to this date or time, not including it.")
    ] = None,
    daily: Annotated[
        bool, typer.Option("--daily", help="Each day's energy and money, not each minute's readings.")
    ] = False,
    out: Annotated[
        OutputPath, typer.Option(metavar="OUT.csv", callback=writable, help="Write here, not to stdout.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Export the stored history as CSV. It works while the controller runs, up to its last save.

    The minutes are a series file, so `windkeep backtest` can replay them.
    """
    loaded = load_site(site)
    path = loaded.control.state_dir / database.FILE_NAME
    if not path.exists():
        raise InputError(f"{path}: there is no history yet; `windkeep run` makes it")
    rows = _rows(
        loaded, _instant_s(loaded, "--since", since, -math.inf), _instant_s(loaded, "--until", until, math.inf), daily
    )
    try:
        if json and not out:
            header = next(rows)
            return print_json({"columns": header, "rows": list(rows)})
        with out.open("w", newline="", encoding="utf-8") if out else contextlib.nullcontext(sys.stdout) as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    except database.StoreError as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    return print_json({"file": str(out)}) if json else None


def _instant_s(site: Site, flag: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    try:
        moment = dt.datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or site.zone).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{flag}: {text!r} is not a date or time like 2026-03-01 or 2026-03-01T18:00") from None


def _rows(site: Site, since_s: float, until_s: float, daily: bool) -> Iterator[list[Any]]:
    path = site.control.state_dir / database.FILE_NAME
    if daily:
        yield ["day", *Account.__slots__, "saving"]
        first, stop = (
            local_date(site, at_s) if math.isfinite(at_s) else end for at_s, end in ((since_s, ""), (until_s, "A"))
        )
        for day, *sums in database.rows_between(path, "days", "day", first, stop):
            yield [day, *(round(value, 9) for value in (*sums, Account(*sums).saving))]
    else:
        yield ["time", *Sample._fields[1:]]
        for time_s, *values in database.rows_between(path, "samples", "time_s", since_s, until_s):
            yield [iso(time_s), *values]
