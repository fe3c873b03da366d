"""Checks a file's times against what else it says: a second clock, its span, its step."""

import datetime as dt

import numpy as np

from controller.files.table import Table
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S, utc_offsets_s
from controller.series.stamps import Stamps, days_in
from controller.series.stated import stated_marks, stated_step_s

# Every zone is a whole number of quarter-hours from UTC, and at most 14 hours.
_ZONE_GRAIN_S, _FARTHEST_ZONE_S = 900.0, 14 * HOUR_S


def first_disagreement(utc_s: Array, local: Stamps, zone: dt.tzinfo | None) -> int | None:
    """The first row whose local time is not its UTC time in the zone, or in any one zone if none is given."""
    ahead_s = np.round((local.wall_s - utc_s) / 60) * 60
    if zone is None:
        wrong = (ahead_s % _ZONE_GRAIN_S != 0) | (np.abs(ahead_s) > _FARTHEST_ZONE_S)
        wrong |= np.abs(ahead_s - np.median(ahead_s)) > HOUR_S
    else:
        # An interval that ends as the clocks change may be stamped with either side's time.
        wrong = (ahead_s != utc_offsets_s(zone, utc_s)) & (ahead_s != utc_offsets_s(zone, utc_s - 1))
    wrong = np.where(np.isnan(local.offset_s), wrong, ahead_s != local.offset_s)
    return int(wrong.argmax()) if wrong.any() else None


def settle_marks(table: Table, wall_s: Array, by_column: str | None, ask: bool) -> str:
    """Whether the stamps are starts or ends. Without `ask`, a mere suspicion of ends is only noted."""
    said = stated_marks(table)
    if by_column and said and by_column not in said:
        raise table.error(
            f"its titles say that times are {said.pop()}s, and its column that they are {by_column}s; "
            "set stamps to end or start"
        )
    if by_column:
        return by_column
    if len(said) > 1:
        raise table.error("its titles speak of both the starts and the ends of intervals; set stamps to end or start")
    if said:
        table.notes.append(f"its titles say that each time is an interval's {min(said)}")
        return min(said)
    if len(wall_s) < 3 or wall_s.max() % DAY_S != 0:
        return "start"
    # The first row's own step counts, since a meter's may change along the file.
    first_s, second_s = np.append(np.unique(wall_s), np.inf)[:2]
    if first_s % DAY_S != second_s - first_s:
        return "start"
    days, last_day = days_in(table.about), wall_s.max() // DAY_S
    if first_s // DAY_S in days and days & {last_day, last_day - 1}:
        table.notes.append("its times fill the dates in its titles only as ends of intervals; set stamps if not")
        return "end"
    doubt = "runs from just after midnight to midnight, as if its times were ends"
    if ask:
        raise table.error(f"{doubt}; set stamps to end or start")
    table.notes.append(f"it {doubt}, but they are read as starts; set stamps to end if they are")
    return "start"


def check_step(table: Table, times_s: Array, is_energy: bool) -> None:
    """Energy becomes power by the length of its row, so there a wrong step is a wrong value."""
    if (stated_s := stated_step_s(table)) is None or len(times_s) < 3:
        return
    apart_s = np.diff(times_s)
    if np.mean(np.abs(apart_s - stated_s) <= 0.1 * stated_s) > 0.1:
        return
    problem = (
        f"its titles give an interval of {stated_s / 60:g} minutes, "
        f"but its times are {np.median(apart_s) / 60:g} minutes apart"
    )
    if is_energy:
        raise table.error(f"{problem}; download it again, or correct that title")
    table.notes.append(f"{problem}; the times are followed")
