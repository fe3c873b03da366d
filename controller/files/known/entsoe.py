"""ENTSO-E's XML market documents: prices, load and generation, and its reply when it has none."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from controller.files.errors import InputError, line_error
from controller.files.known.common import HEAD, figure
from controller.files.table import Limits, Table

_STEPS = {"PT1M": 1, "PT5M": 5, "PT10M": 10, "PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}  # minutes
_SOURCES = {"B16": "solar", "B18": "offshore wind", "B19": "onshore wind"}
_UNITS = {"MAW": "MW", "KWT": "kW", "MWH": "MWh", "KWH": "kWh"}
_LONGEST = dt.timedelta(days=370)  # the service answers for a year at most
# The coupled day-ahead auction is hourly before this, and quarter-hourly from it.
_QUARTER_HOURS_FROM = dt.datetime(2025, 9, 30, 22, tzinfo=dt.UTC)


class _Period(NamedTuple):
    start: dt.datetime
    end: dt.datetime
    step: dt.timedelta
    points: dict[int, tuple[str, int]]  # position from 1: its value and line
    repeats: bool  # curve type A03: a point holds until the next


def read(text: str, origin: str, limits: Limits) -> list[Table] | None:
    if not (re.match(r"\s*<", text) and re.search(r"<[\w:]{1,60}_MarketDocument\b", text[:HEAD])):
        return None
    root = _parse(text, origin, limits)
    if root.tag == "Acknowledgement_MarketDocument":
        reason = " ".join(" ".join(each.text or "" for each in root.iterfind("Reason/text")).split())
        raise InputError(f"{origin}: ENTSO-E sent no data: {reason[:300] or 'it gave no reason'!r}")
    groups: dict[tuple[str, str], list[Element]] = {}
    for series in root.iterfind("TimeSeries"):
        area = " ".join(dict.fromkeys(_text(each, ".") for each in series if each.tag.endswith("Domain.mRID")))
        groups.setdefault((_name(root, series, origin), area), []).append(series)
    if not groups:
        raise InputError(f"{origin}: this ENTSO-E document has no TimeSeries")
    tables, several_areas = list[Table](), len({area for _, area in groups}) > 1
    for (name, area), group in groups.items():
        room = limits.max_rows - sum(map(len, tables))
        tables.append(_table(f"{area} {name}" if several_areas else name, group, origin, room))
    return tables


def _parse(text: str, origin: str, limits: Limits) -> Element:
    """The tree without namespaces, with each element's line as an attribute."""
    parser, builder, depth = expat.ParserCreate(), TreeBuilder(), 0
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, _: object) -> None:
        nonlocal depth
        line, depth = parser.CurrentLineNumber + skipped, depth + 1
        if depth > limits.max_depth:
            raise line_error(origin, line, f"is nested deeper than the limit of {limits.max_depth}")
        builder.start(tag.rpartition(":")[2], {"line": str(line)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_doctype(*_: object) -> None:
        # Entities can only be declared in one, so none is ever expanded or fetched.
        raise line_error(origin, parser.CurrentLineNumber + skipped, "has a DOCTYPE, which ENTSO-E never sends")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse_doctype
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        problem = f"broken or incomplete XML: {expat.ErrorString(error.code)}"
        raise line_error(origin, error.lineno + skipped, problem) from None
    return builder.close()


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _line(element: Element) -> int:
    return int(element.attrib["line"])


def _name(root: Element, series: Element, origin: str) -> str:
    if series.find("Period/Point/price.amount") is not None:
        currency, per = _text(series, "currency_Unit.name"), _text(series, "price_Measure_Unit.name").upper()
        return f"price ({currency}/{_UNITS[per]})" if per in _UNITS else "price"
    if series.find("Period/Point/quantity") is None:
        raise line_error(origin, _line(series), "this TimeSeries has no Point with a price.amount or a quantity")
    source, unit = _text(series, "MktPSRType/psrType"), _text(series, "quantity_Measure_Unit.name").upper()
    # Power that goes out of a zone's grid is consumed, as by a power station at rest.
    consumed = series.find("outBiddingZone_Domain.mRID") is not None
    name = f"{_SOURCES.get(source, source)} {'consumption' if consumed else 'generation'}" if source else "quantity"
    return f"{'load' if _text(root, 'type') == 'A65' else name} ({_UNITS.get(unit, unit)})"


def _auction(series: Element) -> tuple[bool, str]:
    """Sorts the coupled day-ahead auction first: some zones also list intraday ones, or a second exchange's."""
    return (
        _text(series, "contract_MarketAgreement.type") not in ("", "A01"),
        _text(series, "classificationSequence_AttributeInstanceComponent.position") or "1",
    )


def _periods(series: Element, origin: str) -> Iterator[_Period]:
    if (curve := _text(series, "curveType")) not in ("", "A01", "A03"):
        raise line_error(origin, _line(series), f"curveType {curve[:20]!r} is not A01 or A03")
    for period in series.iterfind("Period"):
        try:
            start, end = (dt.datetime.fromisoformat(_text(period, f"timeInterval/{x}")) for x in ("start", "end"))
            start, end = (x.astimezone(dt.UTC) if x.tzinfo else x.replace(tzinfo=dt.UTC) for x in (start, end))
        except (ValueError, OverflowError):
            raise line_error(
                origin, _line(period), "this Period needs a start and an end like 2024-01-31T23:00Z"
            ) from None
        if (resolution := _text(period, "resolution")) not in _STEPS:
            raise line_error(origin, _line(period), f"resolution {resolution[:20]!r} is not one of {', '.join(_STEPS)}")
        step, points = dt.timedelta(minutes=_STEPS[resolution]), dict[int, tuple[str, int]]()
        if not step <= end - start <= _LONGEST or (end - start) % step:
            raise line_error(origin, _line(period), f"this Period is not whole steps of {resolution}, up to a year")
        count = (end - start) // step
        for point in period.iterfind("Point"):
            place, value = _text(point, "position"), _text(point, "price.amount") or _text(point, "quantity")
            if not (re.fullmatch(r"\d{1,9}", place) and 1 <= int(place) <= count) or int(place) in points:
                raise line_error(origin, _line(point), f"position {place[:20]!r} is repeated, or not from 1 to {count}")
            if "," in value or figure(value) is None:
                raise line_error(origin, _line(point), f"{value[:40]!r} is not a number")
            points[int(place)] = value, _line(point)
        yield _Period(start, end, step, points, curve == "A03")


def _table(name: str, group: list[Element], origin: str, max_rows: int) -> Table:
    first = min(map(_auction, group))
    periods = [period for series in group if _auction(series) == first for period in _periods(series, origin)]
    if sum((period.end - period.start) // period.step for period in periods) > max_rows:
        raise InputError(f"{origin}: its periods hold more than the limit of {max_rows:,} rows")
    notes = ["it lists several auctions; only the first is read"] * any(_auction(x) != first for x in group)
    notes += ["these are not the prices of the main day-ahead auction"] * (first > (False, "1"))

    def rank(period: _Period) -> tuple[bool, dt.timedelta]:
        hourly_auction = "price" in name and period.start < _QUARTER_HOURS_FROM
        return not (hourly_auction and period.step == dt.timedelta(hours=1)), period.step

    rows, taken = list[tuple[dt.datetime, dt.datetime, str, int]](), list[_Period]()
    for period in sorted(periods, key=rank):
        rivals = [x for x in taken if x.step != period.step and x.start < period.end and period.start < x.end]
        notes += ["some times come in two resolutions; one is read"] * bool(rivals)
        point = None
        for index in range((period.end - period.start) // period.step):
            point = period.points.get(index + 1, point if period.repeats else None)
            start, end = period.start + index * period.step, period.start + (index + 1) * period.step
            if point and not any(x.start < end and start < x.end for x in rivals):
                rows.append((start, end, *point))
        taken.append(period)
    if not rows:
        raise line_error(origin, _line(group[0]), "this TimeSeries has no points")
    rows.sort()
    columns: list[Sequence[str]] = [[f"{row[edge]:%Y-%m-%dT%H:%MZ}" for row in rows] for edge in (0, 1)]
    columns.append([row[2] for row in rows])
    lines = [row[3] for row in rows]
    return Table(origin, ["start", "end", name], columns, lines, decimal=".", notes=list(dict.fromkeys(notes)))
