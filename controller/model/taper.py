"""Power limits that change with the SOC.

The hours to charge from empty to s are T(s) = integral of capacity / stored power(s) ds. The furthest that h hours
can go from s is then where T has risen by h, and likewise for discharging.
"""

from functools import lru_cache

import numpy as np

from controller.config.plant import Battery
from controller.model.arrays import Array, Values
from controller.model.battery import soc_after

_SOCS = np.linspace(0.0, 1.0, 401)
_SLOWEST_PER_H = 1e-6


def tapers(battery: Battery) -> bool:
    return bool(battery.charge_kw_by_soc or battery.discharge_kw_by_soc)


def limit_kw(battery: Battery, soc: Values, charging: bool) -> Values:
    curve, most_kw = battery.discharge_kw_by_soc, battery.max_discharge_kw
    if charging:
        curve, most_kw = battery.charge_kw_by_soc, battery.max_charge_kw
    return np.minimum(np.interp(soc, *zip(*curve, strict=True)), most_kw) if curve else most_kw  # type: ignore[call-overload]


@lru_cache(maxsize=8)
def _hours_from_empty(battery: Battery, charging: bool) -> Array:
    middles = (_SOCS[:-1] + _SOCS[1:]) / 2
    power_kw = limit_kw(battery, middles, charging) * (-1.0 if charging else 1.0)
    brief_h = 1e-3
    per_h = np.abs(soc_after(battery, middles, power_kw, brief_h) - middles) / brief_h
    return np.append(0.0, np.cumsum(np.diff(_SOCS) / np.maximum(per_h, _SLOWEST_PER_H)))


def furthest_soc(battery: Battery, soc: Values, hours: Values, charging: bool) -> Array:
    """Where the most power that the curve allows all along the way leads."""
    table_h = _hours_from_empty(battery, charging)
    return np.asarray(np.interp(np.interp(soc, _SOCS, table_h) + (hours if charging else -hours), table_h, _SOCS))
