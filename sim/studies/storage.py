"""Many batteries through many series at once. Each simply does what it is asked, within its limits."""

import numpy as np

from controller.config.plant import Battery
from controller.model.arrays import Array, Values
from controller.model.battery import efficiencies, power_to_reach_kw, soc_after


def unit_battery(battery: Battery) -> Battery:
    """The same battery at 1 kWh, with constant efficiencies: its power is a C-rate, for any size."""
    charge, discharge = efficiencies(battery)
    keys = {"capacity_kwh": 1.0, "chemistry": "lithium", "charge_efficiency": charge, "discharge_efficiency": discharge}
    return battery.model_copy(update=keys)


def bounded_sums(start: Values, steps: Array, low: Values, high: Values) -> Array:
    """The running sum along the first axis, held within bounds after each step. It begins with `start`."""
    sums = np.empty((len(steps) + 1, *steps.shape[1:]), dtype=steps.dtype)
    sums[0] = start
    for before, step, after in zip(sums, steps, sums[1:], strict=False):
        np.minimum(np.maximum(np.add(before, step, out=after), low, out=after), high, out=after)
    return sums


def follow(unit: Battery, soc: Values, asked: Array) -> tuple[Array, Array]:
    """The SOC, from the start, and the C-rates really given, for hourly C-rates `asked` along the first axis."""
    socs = bounded_sums(soc, soc_after(unit, 0.0, asked, 1.0), unit.soc_floor, unit.soc_max)
    return socs, power_to_reach_kw(unit, socs[:-1], socs[1:], 1.0)
