"""Short gaps are filled and reported; long ones are refused, or skipped by choice."""

from typing import NamedTuple

import numpy as np

from controller.config.data import ReadOptions
from controller.files.table import Table
from controller.model.calendar import HOUR_S, iso
from controller.series.intervals import filled, gap_runs, holes_in_steps
from controller.series.series import Series


class Gap(NamedTuple):
    start_s: float
    end_s: float
    filled: bool


def settle_gaps(
    table: Table, series: Series, step_s: float | None, options: ReadOptions, is_price: bool
) -> tuple[Series, list[Gap]]:
    """Long stretches of blanks at either end are no gap: the data just starts later, or ends sooner."""
    if np.isnan(series.values).all():
        raise table.error("has no values")
    longest_s, first, last = options.max_gap_hours * HOUR_S + 1e-3, 0, len(series.values)
    for start, stop in gap_runs(series):
        # A price that is not yet published is never guessed here.
        if is_price or series.edges_s[stop] - series.edges_s[start] > longest_s:
            first, last = stop if start == 0 else first, start if stop == len(series.values) else last
    if last - first < len(series.values):
        table.notes.append(f"{len(series.values) - (last - first)} blank rows at its start or end were left out")
    series = Series(series.edges_s[first : last + 1], series.values[first:last])
    spans = [(series.edges_s.item(start), series.edges_s.item(stop)) for start, stop in gap_runs(series)]
    gaps = [Gap(start_s, end_s, end_s - start_s <= longest_s) for start_s, end_s in spans]
    for is_short, group in (
        (True, [gap for gap in gaps if gap.filled]),
        (False, [gap for gap in gaps if not gap.filled]),
    ):
        if not group:
            continue
        hours = sum(gap.end_s - gap.start_s for gap in group) / HOUR_S
        what = (
            f"{len(group)} gap{'s' * (len(group) > 1)} of {hours:.4g} h in all, the first from {iso(group[0].start_s)}"
        )
        if not is_short and options.gaps == "refuse":
            raise table.error(
                f"has {what} to {iso(group[0].end_s)}, longer than {options.max_gap_hours:g} h; "
                "set gaps to skip, or raise max-gap-hours to fill it"
            )
        table.notes.append(f"{what}, {'filled by interpolation' if is_short else 'skipped'}")
    if not gaps:
        return series, gaps
    starts_s, short = np.array([gap.start_s for gap in gaps]), np.array([gap.filled for gap in gaps])

    def to_fill(of: Series) -> np.ndarray:
        return np.asarray(np.isnan(of.values) & short[np.searchsorted(starts_s, of.edges_s[:-1], side="right") - 1])

    series = holes_in_steps(series, step_s, to_fill(series)) if step_s else series
    return filled(series, to_fill(series)), gaps
