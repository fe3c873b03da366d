"""State of health lost through use and time, and what that costs."""

import numpy as np

from controller.config.plant import Battery
from controller.model.arrays import Array, Values, clip

HOURS_PER_YEAR = 8760.0


def cycle_fade(battery: Battery, soc: Values, soc_end: Values, hours: Values) -> Array:
    """SOH lost by discharging from `soc` to `soc_end`.

    fade = fade_per_cycle ((1 - soc_end)^k - (1 - soc)^k) exp(c C), for depth exponent k, C-rate
    coefficient c and C-rate C. With k = 1 and c = 0 it is linear in the energy drawn.
    """
    drop = np.maximum(np.subtract(soc, soc_end), 0.0)
    depth = drop
    if battery.depth_exponent != 1:
        start = clip(1.0 - soc, 0.0, 1.0)
        depth = (start + drop) ** battery.depth_exponent - start**battery.depth_exponent
    if battery.c_rate_coefficient:
        depth = depth * np.exp(battery.c_rate_coefficient * np.minimum(drop * battery.soh / hours, 10.0))
    fade: Array = battery.fade_per_cycle * depth
    return fade


def calendar_fade(battery: Battery, soc: Values, hours: Values) -> Values:
    """SOH lost by waiting: the yearly rate at half charge, times 1 + slope (soc - 0.5)."""
    stress = 1 + battery.calendar_soc_slope * (soc - 0.5)
    return battery.calendar_fade_per_year * hours / HOURS_PER_YEAR * stress


def fade(battery: Battery, soc: Values, soc_end: Values, hours: Values) -> Array:
    """All the SOH lost in one slot."""
    lost = cycle_fade(battery, soc, soc_end, hours)
    if battery.calendar_fade_per_year:
        lost = lost + calendar_fade(battery, (soc + soc_end) / 2, hours)
    return lost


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
