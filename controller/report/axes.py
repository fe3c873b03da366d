"""Round numbers and times for an axis."""

import datetime as dt
import math

import numpy as np

from controller.model.calendar import DAY_S, HOUR_S, slot_start_s

Ticks = list[tuple[float, str]]


def number_ticks(low: float, high: float, count: int = 5) -> Ticks:
    rough = (high - low) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= 0.8 * rough)
    digits = max(0, -math.floor(math.log10(step) + 1e-9))
    values = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step
    if step >= 1e5:
        return [(value, f"{value / 1e6 + 0.0:,g} M" if value else "0") for value in values]
    return [(value, f"{value + 0.0:,.{digits}f}") for value in values]


def power_ticks(low: float, high: float) -> Ticks:
    """For an axis of base-10 logarithms."""
    every = max(math.ceil((high - low) / 6), 1)
    exponents = range(math.ceil(low), math.floor(high) + 1, every)
    return [(float(e), f"{10.0**e:,g}") for e in exponents] or [(x, f"{10**x:.3g}") for x in (low, high)]


def time_ticks(start_s: float, end_s: float, zone: dt.tzinfo) -> Ticks:
    steps_s = (
        60.0,
        600.0,
        1800.0,
        *(hours * HOUR_S for hours in (1, 3, 6, 12)),
        *(days * DAY_S for days in (1, 2, 7, 14)),
    )
    step_s = next(
        (step for step in steps_s if (end_s - start_s) / step <= 9), math.ceil((end_s - start_s) / 9 / DAY_S) * DAY_S
    )
    ticks = []
    for rough_s in np.arange(start_s, end_s + step_s, step_s).tolist():
        if start_s <= (at_s := slot_start_s(zone, rough_s, min(step_s, DAY_S))) <= end_s:
            moment = dt.datetime.fromtimestamp(at_s, zone)
            ticks.append(
                (at_s, f"{moment:%d %b}" if step_s >= DAY_S or moment.time() == dt.time() else f"{moment:%H:%M}")
            )
    return ticks
