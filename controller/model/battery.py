"""State of charge from AC power, and back. Power is positive when discharging.

The inverter loses idle + linear x + square x^2 while it runs, where x is its power over its rating. The cells come
after it:

    drawn = (p + loss) h / discharge_efficiency        stored = max(-p - loss, 0) h charge_efficiency

Lithium has constant efficiencies. Lead-acid follows the wind and battery scheduling paper:
power is terminal voltage times current, and the voltage of a 6 V block is 6.75 + 1.2 SOC when
charging and 5.275 + 1.02 SOC when discharging. That gap is its only loss.
"""

import math

import numpy as np

from controller.config.battery_losses import Loss
from controller.config.plant import Battery
from controller.model.arrays import Array, Values

# Lead-acid terminal voltage over nominal voltage: the value when empty, and its rise until full.
_CHARGING = (6.75 / 6, 1.2 / 6)
_DISCHARGING = (5.275 / 6, 1.02 / 6)
_NOTHING_KW = 1e-7  # rounding, which must not start the inverter
_USUAL_SHARE = 0.4  # of the rating


def usable_kwh(battery: Battery) -> float:
    """The energy between SOC 0 and 1 at the present SOH."""
    return battery.capacity_kwh * battery.soh


def _voltage_line(discharging: Values) -> tuple[Array, Array]:
    return np.where(discharging, _DISCHARGING[0], _CHARGING[0]), np.where(discharging, _DISCHARGING[1], _CHARGING[1])


def loss_kw(battery: Battery, power_kw: Values) -> Array:
    """The inverter's loss; none at rest."""
    losses = []
    for (idle, linear, square), rated_kw in _sides(battery):
        x = np.abs(power_kw) / rated_kw
        losses.append(idle + (linear + square * x) * x)
    return np.where(np.greater(power_kw, 0), losses[1], losses[0] * np.less(power_kw, 0))


def _sides(battery: Battery) -> tuple[tuple[Loss, float], tuple[Loss, float]]:
    """Charging, then discharging: the loss and the rating that it refers to."""
    return (battery.charge_loss_kw, battery.max_charge_kw or 1.0), (
        battery.discharge_loss_kw,
        battery.max_discharge_kw or 1.0,
    )


def _at_the_cells_kw(battery: Battery, power_kw: Values) -> Values:
    if not battery.has_losses:
        return power_kw
    cells_kw = power_kw + loss_kw(battery, power_kw)
    return np.where(np.less(power_kw, 0), np.minimum(cells_kw, 0.0), cells_kw)


def _at_the_terminals_kw(battery: Battery, cells_kw: Array) -> Array:
    """The inverse of `_at_the_cells_kw`: a root of p + loss(p) = cells. 0 where the idle loss alone is more."""
    if not battery.has_losses:
        return cells_kw
    powers_kw = []
    for sign, ((idle, linear, square), rated_kw) in zip((-1, 1), _sides(battery), strict=True):
        # In a = |p|:  sign square a^2 / rated^2 + (1 + sign linear / rated) a - (|cells| - sign idle) = 0
        slope, wanted = 1 + sign * linear / rated_kw, np.maximum(np.abs(cells_kw) - sign * idle, 0.0)
        root = np.sqrt(np.maximum(slope**2 + 4 * sign * square / rated_kw**2 * wanted, 0.0))
        powers_kw.append(sign * 2 * wanted / (slope + root))
    return np.asarray(np.where(cells_kw > _NOTHING_KW, powers_kw[1], powers_kw[0] * (cells_kw < -_NOTHING_KW)))


def soc_after(battery: Battery, soc: Values, power_kw: Values, hours: Values) -> Array:
    """soc' = soc + (stored - drawn) / (capacity soh), with no limits applied."""
    ac = np.multiply(_at_the_cells_kw(battery, power_kw), hours / usable_kwh(battery))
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
        return _at_the_terminals_kw(battery, np.asarray(dc_kw * (empty + rise * np.add(soc, target) / 2)))
    power: Array = np.minimum(dc_kw * battery.discharge_efficiency, dc_kw / battery.charge_efficiency)
    return _at_the_terminals_kw(battery, power)


def efficiencies(battery: Battery) -> tuple[float, float]:
    """Charge and discharge efficiency in all: at a usual power, and for lead-acid in the middle of the SOC range."""
    charge, discharge = battery.charge_efficiency, battery.discharge_efficiency
    if battery.chemistry == "lead-acid":
        soc = (battery.soc_floor + battery.soc_max) / 2
        charge, discharge = 1 / (_CHARGING[0] + _CHARGING[1] * soc), _DISCHARGING[0] + _DISCHARGING[1] * soc
    if battery.has_losses:
        into, out_of = (
            (idle + (linear + square * _USUAL_SHARE) * _USUAL_SHARE) / (_USUAL_SHARE * rated_kw)
            for (idle, linear, square), rated_kw in _sides(battery)
        )
        charge, discharge = charge * max(1 - into, 0.01), discharge / (1 + out_of)
    return charge, discharge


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
