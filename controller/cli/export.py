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
from controller.cli.output import print_json, print_notes
from controller.config import InputError, Site, load_site
from controller.control.accounting.ledger import Account, local_date
from controller.model.calendar import iso
from controller.store import database
from controller.store.records import Sample

# The columns that scripts may count on by position. Any other follows them.
_FIRST_DAILY = (
    "day", "hours", "import_kwh", "export_kwh", "charge_kwh", "discharge_kwh", "wind_kwh", "load_kwh", "fade", "cost",
    "cost_without_battery", "saving", "currency",
)  # fmt: skip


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
    faults = list[str]()
    if daily:
        header = [*dict.fromkeys((*_FIRST_DAILY, *Account.__slots__))]
        yield header
        first, stop = (
            local_date(site, at_s) if math.isfinite(at_s) else end for at_s, end in ((since_s, ""), (until_s, "A"))
        )
        for (day, currency), account in database.records_between(path, "days", first, stop, faults.append):
            texts = {"day": day, "currency": currency or site.site.currency}
            yield [texts[name] if name in texts else round(getattr(account, name), 9) for name in header]
    else:
        yield ["time", *Sample._fields[1:]]
        for time_s, *values in database.records_between(path, "samples", since_s, until_s, faults.append):
            yield [iso(time_s), *values]
    if faults:
        print_notes([f"{path}: unreadable rows are left out: {len(faults)}"])
