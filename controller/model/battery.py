"""State of charge from AC power, and back. Power is positive when discharging.

Lithium has constant efficiencies. Lead-acid follows the wind and battery scheduling paper:
power is terminal voltage times current, and the voltage of a 6 V block is 6.75 + 1.2 SOC when
charging and 5.275 + 1.02 SOC when discharging. That gap is its only loss.
"""

import math

import numpy as np

from controller.config.plant import Battery
from controller.model.arrays import Array, Values

# Lead-acid terminal voltage over nominal voltage: the value when empty, and its rise until full.
_CHARGING = (6.75 / 6, 1.2 / 6)
_DISCHARGING = (5.275 / 6, 1.02 / 6)


def usable_kwh(battery: Battery) -> float:
    """The energy between SOC 0 and 1 at the present SOH."""
    return battery.capacity_kwh * battery.soh


def _voltage_line(discharging: Values) -> tuple[Array, Array]:
    return np.where(discharging, _DISCHARGING[0], _CHARGING[0]), np.where(discharging, _DISCHARGING[1], _CHARGING[1])


def soc_after(battery: Battery, soc: Values, power_kw: Values, hours: Values) -> Array:
    """soc' = soc + (stored - drawn) / (capacity soh), with no limits applied."""
    ac = np.multiply(power_kw, hours / usable_kwh(battery))
    if battery.chemistry == "lead-acid":
        # Integrating the voltage over the SOC moved gives a quadratic in that move.
        empty, rise = _voltage_line(ac > 0)
        ratio = empty + rise * soc
        return np.asarray(soc - 2 * ac / (ratio + np.sqrt(np.maximum(ratio**2 - 2 * rise * ac, 0))))
    after: Array = soc - np.maximum(ac / battery.discharge_efficiency, ac * battery.charge_efficiency)
    return after


def power_to_reach_kw(battery: Battery, soc: Values, target: Values, hours: Values) -> Array:
    """The steady power that moves `soc` to `target` in `hours`: the inverse of `soc_after`."""
    dc_kw = np.subtract(soc, target) * (usable_kwh(battery) / hours)
    if battery.chemistry == "lead-acid":
        empty, rise = _voltage_line(dc_kw > 0)
        return np.asarray(dc_kw * (empty + rise * np.add(soc, target) / 2))
    power: Array = np.minimum(dc_kw * battery.discharge_efficiency, dc_kw / battery.charge_efficiency)
    return power


def efficiencies(battery: Battery) -> tuple[float, float]:
    """Charge and discharge efficiency; for lead-acid, those in the middle of the SOC range."""
    if battery.chemistry == "lead-acid":
        soc = (battery.soc_floor + battery.soc_max) / 2
        return 1 / (_CHARGING[0] + _CHARGING[1] * soc), _DISCHARGING[0] + _DISCHARGING[1] * soc
    return battery.charge_efficiency, battery.discharge_efficiency


def ac_from_dc_kw(battery: Battery, dc_kw: float) -> float:
    """AC power for a DC reading, taking half of each loss to be the inverter's."""
    charge, discharge = efficiencies(battery)
    return dc_kw * (math.sqrt(discharge) if dc_kw > 0 else 1 / math.sqrt(charge))


def lead_acid_terminals(battery: Battery, soc: Values, power_kw: Values) -> tuple[Array, Array]:
    """Terminal voltage in V and current in A, positive when discharging."""
    empty, rise = _voltage_line(np.greater_equal(power_kw, 0))
    volts = battery.nominal_v * (empty + rise * soc)
    return volts, 1000 * power_kw / volts


def power_range_kw(battery: Battery, net_kw: Values) -> tuple[Values, Values]:
    """The least and most power allowed, given load minus supply. SOC limits come on top."""
    if battery.worn_out:
        return 0.0, 0.0
    low: Values = -battery.max_charge_kw
    high: Values = battery.max_discharge_kw
    if not battery.charge_from_grid:
        low = np.maximum(low, np.minimum(net_kw, 0.0))
    if not battery.export_to_grid:
        high = np.minimum(high, np.maximum(net_kw, 0.0))
    return low, high
