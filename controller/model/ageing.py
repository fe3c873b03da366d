"""State of health lost through use and time, and what that costs.

What has happened is counted by rainflow. A planner needs each slot's cost to stand alone, so `fade` estimates it.
"""

import numpy as np

from controller.config.plant import Battery
from controller.model.arrays import Array, Values, clip
from controller.model.rainflow import Rainflow

HOURS_PER_YEAR = 8760.0


def cycle_fade(battery: Battery, soc: Values, soc_end: Values, hours: Values) -> Array:
    """SOH lost by discharging from `soc` to `soc_end`, as part of a discharge from full, which is soc_max.

    fade = fade_per_cycle ((soc_max - soc_end)^k - (soc_max - soc)^k) exp(c C), for depth exponent k, C-rate
    coefficient c and C-rate C. With k = 1 and c = 0 it is linear in the energy drawn. It equals the rainflow count
    for cycles that start full, and is more for those that start lower.
    """
    drop = np.maximum(np.subtract(soc, soc_end), 0.0)
    depth = drop
    if battery.depth_exponent != 1:
        start = clip(battery.soc_max - soc, 0.0, 1.0)
        depth = (start + drop) ** battery.depth_exponent - start**battery.depth_exponent
    return _by_use(battery, depth, drop, hours)


def _by_use(battery: Battery, depth: Values, drop: Values, hours: Values) -> Array:
    """`depth` is what a fall in SOC of `drop` adds to the sum of depth^k."""
    if battery.c_rate_coefficient:
        depth = depth * np.exp(battery.c_rate_coefficient * np.minimum(drop * battery.soh / hours, 10.0))
    fade: Array = np.multiply(battery.fade_per_cycle, depth)
    return fade


def calendar_fade(battery: Battery, soc: Values, hours: Values) -> Values:
    """SOH lost by waiting: the yearly rate at half charge, times 1 + slope (soc - 0.5)."""
    stress = 1 + battery.calendar_soc_slope * (soc - 0.5)
    return battery.calendar_fade_per_year * hours / HOURS_PER_YEAR * stress


def fade(battery: Battery, soc: Values, soc_end: Values, hours: Values) -> Array:
    """All the SOH lost in one slot, whatever came before it."""
    lost = cycle_fade(battery, soc, soc_end, hours)
    if battery.calendar_fade_per_year:
        lost = lost + calendar_fade(battery, (soc + soc_end) / 2, hours)
    return lost


def fade_along(battery: Battery, socs: Array, hours: Values) -> Array:
    """The SOH lost in each of n rows, by rainflow, given the n + 1 true SOCs at their edges."""
    if battery.depth_exponent == 1:
        return fade(battery, socs[:-1], socs[1:], hours)
    depth = np.array(Rainflow().along(socs.tolist(), battery.depth_exponent)[1:])
    return _counted(battery, depth, socs[:-1], socs[1:], hours)


def fade_next(battery: Battery, count: Rainflow, soc: float, soc_end: float, hours: float) -> float:
    """One row of `fade_along`, which moves `count` on. `soc` may be a noisy reading, if `soc_end` shares its error."""
    if battery.depth_exponent == 1:
        count.points.clear()  # they would be stale if the exponent were changed again
        return float(fade(battery, soc, soc_end, hours))
    depth = count.follow(soc, soc_end - soc, hours, battery.depth_exponent)
    return float(_counted(battery, depth, soc, soc_end, hours))


def _counted(battery: Battery, depth: Values, soc: Values, soc_end: Values, hours: Values) -> Array:
    drop = np.maximum(np.subtract(soc, soc_end), 0.0)
    return _by_use(battery, depth, drop, hours) + calendar_fade(battery, (soc + soc_end) / 2, hours)


def cost_per_fade(battery: Battery) -> float:
    """The battery's price, spread over the SOH that it can lose."""
    return battery.cost_per_kwh * battery.capacity_kwh / (1 - battery.soh_min)


def is_linear(battery: Battery) -> bool:
    """Whether each kWh drawn wears the same, and nothing else that can be chosen does."""
    by_use = battery.fade_per_cycle and (battery.depth_exponent != 1 or battery.c_rate_coefficient)
    return not (by_use or battery.calendar_fade_per_year * battery.calendar_soc_slope)


def wear_per_kwh(battery: Battery) -> float:
    """The cost of each kWh drawn, over a full discharge at a third of full power."""
    span = max(battery.soc_max - battery.soc_floor, 1e-6)
    kwh = span * battery.capacity_kwh * battery.soh
    hours = 3 * kwh / max(battery.max_discharge_kw, 1e-6)
    return cost_per_fade(battery) * float(cycle_fade(battery, battery.soc_max, battery.soc_max - span, hours)) / kwh
