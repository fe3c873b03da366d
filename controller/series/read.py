"""The one reader: a quantity from any table, with an account of how it was understood."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.config.base import validate
from controller.config.data import ReadOptions
from controller.files.errors import InputError
from controller.files.formats import read_tables
from controller.files.table import FILE_LIMITS, Table, mentions
from controller.files.text import read_bytes
from controller.files.units import Unit
from controller.model.arrays import Array, Index
from controller.model.calendar import DAY_S, HOUR_S, iso
from controller.series import intervals
from controller.series.gaps import Gap, settle_gaps
from controller.series.instants import find_zone, to_utc
from controller.series.series import Quantity, Series
from controller.series.time_checks import check_step, settle_marks
from controller.series.time_columns import Times, find_times, time_columns, unfolded
from controller.series.value_columns import Choice, choose, height_m, where_hint
from controller.series.values import checked_values

_LARGE_BYTES, _HEAD_BYTES = 8 * 2**20, 2**18
_LONGEST_FORECAST_S = 17 * DAY_S


class Context(NamedTuple):
    """What the site knows, for a file that leaves it open."""

    zone: dt.tzinfo | None = None
    hub_m: float | None = None
    step_s: float | None = None  # for a file of one row


@dataclass(frozen=True, eq=False)
class Finding:
    """A series in kW, m/s, W/m2 or currency per kWh, and how it was read."""

    series: Series
    origin: str
    columns: tuple[str, ...]
    time_column: str
    unit: Unit
    form: str
    zone: str
    stamps: str
    step_s: float | None
    mean: float  # over time, of the values in the file, not of filled gaps
    height_m: float | None
    typical_year: bool
    gaps: list[Gap]
    notes: list[str]
    why: str = ""  # the evidence for the columns

    def as_dict(self) -> dict[str, Any]:
        edges_s, known = self.series.edges_s, self.series.values[~np.isnan(self.series.values)]
        return {
            "column": " + ".join(self.columns),
            "why": self.why,
            "time_column": self.time_column,
            "unit": self.unit.label,
            "form": self.form,
            "timezone": self.zone,
            "stamps": self.stamps,
            "height_m": self.height_m,
            "intervals": len(known),
            "step_minutes": self.step_s and (int(self.step_s // 60) if self.step_s % 60 == 0 else self.step_s / 60),
            "first_start": iso(edges_s[0]),
            "last_start": iso(edges_s[-2]),
            "end": iso(edges_s[-1]),
            "mean": self.mean,
            "min": float(known.min()),
            "max": float(known.max()),
            "gaps": [{"start": iso(gap.start_s), "end": iso(gap.end_s), "filled": gap.filled} for gap in self.gaps],
            "notes": self.notes,
        }


def _refuse_without_times(head: bytes, origin: str) -> None:
    """Judge a large file by its head, since parsing all of it takes minutes and gigabytes."""
    try:
        tables = read_tables(head, origin, FILE_LIMITS)
    except InputError:
        return  # JSON and workbooks cannot be read in part
    time_columns(tables[0])


class Reader:
    """Reads several quantities from the same tables, working out their times only once."""

    def __init__(self, tables: list[Table], context: Context) -> None:
        self.tables, self._context = [unfolded(table) for table in tables], context
        self._times: dict[tuple[Table, object], Times] = {}

    @classmethod
    def of_file(cls, path: Path, context: Context) -> "Reader":
        data = read_bytes(path, FILE_LIMITS.max_bytes)
        if len(data) > _LARGE_BYTES:
            _refuse_without_times(data[: data.rfind(b"\n", 0, _HEAD_BYTES)], str(path))
        return cls(read_tables(data, str(path), FILE_LIMITS), context)

    def read(self, quantity: Quantity, options: ReadOptions) -> Finding:
        choices, errors = [], []
        for table in sorted(self.tables, key=len, reverse=True):
            try:
                choices.append(choose(table, quantity, options, time_columns(table), self._context.hub_m))
            except InputError as error:
                errors.append(error)
        if not choices:
            raise errors[0]
        choices = [choice for choice in choices if len(choice.table) > 1] or choices
        if len(choices) > 1:
            where = " and ".join(f"{c.table.listing(c.columns)} in {c.table.origin}" for c in choices[:4])
            raise InputError(f"{where} could each be meant; set column, or keep one sheet")
        choice, times = choices[0], self._times_of(choices[0].table, options)
        own_notes = replace(choice.table, notes=list(dict.fromkeys(choice.table.notes)))
        return _interpret(choice._replace(table=own_notes), times, quantity, options, self._context)

    def _times_of(self, table: Table, options: ReadOptions) -> Times:
        key = (table, (options.date_order, options.stamps, options.timezone))
        if key not in self._times:
            self._times[key] = find_times(table, options)
        return self._times[key]


def read_series(path: str | Path, quantity: Quantity, **options: Any) -> Finding:
    """Read one quantity from a file. The options are those of `windkeep inspect`. Raises `InputError`."""
    return Reader.of_file(Path(path), Context()).read(quantity, validate(ReadOptions, options, str(path), Path()))


def _marks(table: Table, times: Times, options: ReadOptions, unit: Unit, for_site: bool) -> str:
    if times.seconds is not None or table.typical_year:
        return "start"
    wall_s = times.stamps.wall_s
    # A site's rolling forecast runs from just after midnight to midnight once a day, with nobody there to ask.
    ask = unit.kind == "energy" or np.ptp(wall_s) > _LONGEST_FORECAST_S or (unit.kind == "power" and not for_site)
    return options.stamps or settle_marks(table, wall_s, times.marks, bool(ask))


def _one_row_each(
    choice: Choice, times: Times, instants_s: Array, values: Array, skipped: np.ndarray, zone: object
) -> tuple[Index, Array]:
    """The first row at each instant in order, with registers summed and plain repeats dropped."""
    table = choice.table
    clash = skipped & np.isin(instants_s, instants_s[~skipped]) if skipped.any() else skipped
    rows = np.flatnonzero(~(clash & (np.isnan(values) | (values == 0))))
    rows = rows[np.argsort(instants_s[rows], kind="stable")]
    is_first = np.diff(instants_s[rows], prepend=-np.inf) > 1e-3
    merged, place, repeats = values[rows[is_first]], np.cumsum(is_first) - 1, 0
    firsts = rows[is_first]
    for index in np.flatnonzero(~is_first).tolist():
        row, first, slot = int(rows[index]), int(firsts[place[index]]), place[index]
        if choice.registers and choice.registers[row] != choice.registers[first]:
            merged[slot] = np.nansum([merged[slot], values[row]])
        elif np.isnan(merged[slot]) or np.isnan(values[row]) or values[row] == values[first]:
            merged[slot], repeats = np.fmax(merged[slot], values[row]), repeats + 1
        elif skipped[row] or skipped[first]:
            raise table.error(
                f"this time does not exist in {zone}, where the clocks go forward; if the file ignores "
                "daylight saving, set timezone to an offset like UTC+1",
                row if skipped[row] else first,
            )
        else:
            hint = where_hint(table, times.columns, first, row) or "; if clocks went back then, set timezone"
            raise table.error(
                f"a second, different value for the time of {table.line_word} {table.lines[first]}{hint}", row
            )
    table.notes.extend([f"{repeats} repeated rows were left out"] * (repeats > 0))
    return firsts, merged


def _interpret(choice: Choice, times: Times, quantity: Quantity, options: ReadOptions, context: Context) -> Finding:
    table, name = choice.table, choice.table.names[choice.columns[0]]
    values, unit = checked_values(choice, quantity, options)
    is_counter = unit.kind == "energy" and options.counter
    zone = find_zone(table, times, options, context.zone)
    if unit.kind == "energy" and options.counter is None:
        in_order = values[np.argsort(times.stamps.wall_s, kind="stable")]
        says_so = mentions(name, r"cumul\w*|counter|index|\w*stand") and np.nanmin(np.diff(in_order), initial=0) >= 0
        is_counter = intervals.looks_like_counter(in_order) or bool(says_so)
    marks = "reading" if is_counter else _marks(table, times, options, unit, context.step_s is not None)
    instants_s, skipped = to_utc(times, zone, choice.registers, marks == "end")
    rows, values = _one_row_each(choice, times, instants_s, values, skipped, zone)
    instants_s, stated_s = instants_s[rows], None if times.seconds is None else times.seconds[rows]
    check_step(table, instants_s, unit.kind == "energy" and not is_counter)
    if is_counter:
        series, step_s = _from_counter(table, instants_s, values, options)
    else:
        series, step_s = _from_intervals(table, instants_s, values, stated_s, marks, context, zone is not None)
    if unit.kind == "energy":
        series = Series(series.edges_s, series.values * HOUR_S / np.diff(series.edges_s))
    known = ~np.isnan(series.values)
    whole, gaps = settle_gaps(table, series, step_s, options, unit.kind == "price")
    return Finding(
        whole,
        table.origin,
        tuple(table.names[column] for column in choice.columns),
        times.label,
        unit,
        "counter" if is_counter else "energy per interval" if unit.kind == "energy" else "mean" if step_s else "states",
        "as stated with each time" if zone is None else str(zone),
        marks,
        step_s,
        float(np.average(series.values[known], weights=np.diff(series.edges_s)[known])),
        options.height_m or (height_m(name) if unit.kind == "speed" else None),
        table.typical_year or times.typical,
        gaps,
        table.notes,
        choice.why,
    )


def _from_counter(table: Table, times_s: Array, readings: Array, options: ReadOptions) -> tuple[Series, float | None]:
    times_s, energy_kwh, resets = intervals.counted_kwh(times_s, readings)
    if len(times_s) < 2:
        raise table.error("a counter needs two or more readings")
    table.notes.append("it is a counter, so the energy is the rise between readings; set counter to false if not")
    table.notes.extend([f"the counter starts again {resets} times"] * (resets > 0))
    if (longest_h := np.diff(times_s).max() / HOUR_S) > options.max_gap_hours:
        table.notes.append(f"readings are up to {longest_h:.3g} h apart; the energy between them is spread evenly")
    step_s = intervals.usual_step_s(times_s)
    return Series(times_s, energy_kwh), step_s


def _from_intervals(
    table: Table,
    times_s: Array,
    values: Array,
    stated_s: Array | None,
    marks: str,
    context: Context,
    on_wall_clock: bool,
) -> tuple[Series, float | None]:
    times_s = intervals.without_jitter(times_s)
    step_s = intervals.usual_step_s(times_s)
    if len(times_s) == 1:
        step_s = float(stated_s[0]) if stated_s is not None and stated_s[0] > 0 else context.step_s
        if step_s is None:
            raise table.error("has one row only, which does not show how long it lasts")
    # Ends are starts in a time that runs backwards.
    seconds = (
        intervals.lengths_s(-times_s[::-1], step_s, None)[::-1]
        if marks == "end"
        else intervals.lengths_s(times_s, step_s, stated_s, on_wall_clock)
    )
    if step_s and step_s < DAY_S and len(steps := np.unique(np.round(seconds, 3))) > 1:
        table.notes.append(f"its step varies, from {steps[0] / 60:g} to {steps[-1] / 60:g} minutes")
    return intervals.with_holes(times_s - seconds if marks == "end" else times_s, seconds, values), step_s
