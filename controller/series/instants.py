"""From a file's wall-clock stamps to UTC, through doubled and missing daylight-saving hours."""

import datetime as dt

import numpy as np

from controller.config.data import ReadOptions
from controller.config.zones import zone_named
from controller.files.table import Table
from controller.model.arrays import Array, Mask
from controller.model.calendar import DAY_S, utc_offsets_s
from controller.series.stated import stated_zone
from controller.series.time_columns import Times


def find_zone(table: Table, times: Times, options: ReadOptions, site_zone: dt.tzinfo | None) -> dt.tzinfo | None:
    """The zone of the stamps that have no offset; None if all have one."""
    if not np.isnan(times.stamps.offset_s).any():
        return None
    if times.zone is not None:
        return times.zone
    if table.utc_offset_s is not None:
        return dt.timezone(dt.timedelta(seconds=table.utc_offset_s))
    zone = zone_named(options.timezone) if options.timezone else stated_zone(table, times.label)
    if zone is None and site_zone is None:
        raise table.error("does not say what time zone its times are in; set timezone, like Europe/Berlin or UTC")
    if zone is None:
        zone = site_zone
        table.notes.append(f"its times have no zone, so the site's is used ({zone}); set timezone if that is wrong")
    if table.typical_year or times.typical:
        # Weather years keep standard time all year.
        return dt.timezone(
            min(dt.datetime(2024, month, 1, tzinfo=zone).utcoffset() or dt.timedelta() for month in (1, 7))
        )
    return zone


def to_utc(times: Times, zone: dt.tzinfo | None, groups: list[str] | None, ends: bool) -> tuple[Array, Mask]:
    """Each row's instant, and which rows name a time that the clocks skipped.

    Rows with the same entry in `groups` belong to one register of a meter.
    """
    wall_s, offset_s, _ = times.stamps
    skipped, elapsed_s = np.zeros(len(wall_s), dtype=bool), 0.0 if times.elapsed_s is None else times.elapsed_s
    if zone is None:
        return wall_s - offset_s + elapsed_s, skipped
    naive = np.isnan(offset_s)
    before_s, after_s = utc_offsets_s(zone, wall_s - DAY_S), utc_offsets_s(zone, wall_s + DAY_S)
    early_s, late_s = wall_s - before_s, wall_s - after_s
    early_fits, late_fits = (
        utc_offsets_s(zone, at_s) == offset for at_s, offset in ((early_s, before_s), (late_s, after_s))
    )
    skipped = naive & ~early_fits & ~late_fits
    instants_s = np.where(late_fits & ~early_fits, late_s, early_s)
    # An interval that ends as the clocks go back may be stamped with either side's time.
    edge = ends & ~early_fits & (utc_offsets_s(zone, early_s - 1) == before_s)
    doubled = np.flatnonzero(naive & (before_s > after_s) & (early_fits | edge) & late_fits)
    rows = (
        doubled if np.median(np.diff(wall_s, prepend=wall_s[0] - 1)) >= 0 and wall_s[0] <= wall_s[-1] else doubled[::-1]
    ).tolist()
    nights: dict[tuple[str, float], list[int]] = {}
    for row in rows:
        nights.setdefault((groups[row] if groups else "", wall_s[row] // DAY_S), []).append(row)
    for night in nights.values():
        walls = wall_s[night].tolist()
        for place, (row, wall) in enumerate(zip(night, walls, strict=True)):
            if walls.count(wall) > 1:
                second = wall in walls[:place]
            else:
                second = bool(edge[row]) or wall < max(walls[:place], default=wall)
            instants_s[row] = late_s[row] if second else early_s[row]
    return np.where(naive, instants_s, wall_s - offset_s) + elapsed_s, skipped
