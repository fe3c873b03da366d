"""Many batteries through many series at once. Each simply does what it is asked, within its limits."""

import numpy as np

from controller.config.battery_losses import NO_LOSS
from controller.config.plant import Battery
from controller.model.arrays import Array, Values
from controller.model.battery import efficiencies, loss_kw, power_to_reach_kw, soc_after
from controller.model.taper import limit_kw, tapers

_LOSSLESS = {"charge_loss_kw": NO_LOSS, "discharge_loss_kw": NO_LOSS, "standby_kw": 0.0}


def with_power(battery: Battery, power_kw: float) -> Battery:
    """The same kind of battery with another rating each way. Its losses, standby draw and tapers scale with it."""
    rated_kw = max(battery.max_charge_kw, battery.max_discharge_kw)
    keys: dict[str, object] = {"standby_kw": battery.standby_kw * power_kw / (rated_kw or 1.0)}
    for way in ("charge", "discharge"):
        scale = power_kw / (getattr(battery, f"max_{way}_kw") or rated_kw or 1.0)
        keys[f"max_{way}_kw"] = power_kw
        keys[f"{way}_loss_kw"] = tuple(scale * kw for kw in getattr(battery, f"{way}_loss_kw"))
        keys[f"{way}_kw_by_soc"] = tuple((soc, scale * kw) for soc, kw in getattr(battery, f"{way}_kw_by_soc"))
    return battery.model_copy(update=keys)


def unit_battery(battery: Battery) -> Battery:
    """The same battery at 1 kWh, with constant efficiencies: its power is a C-rate, for any size.

    They take in the inverter's losses at a usual power.
    """
    charge, discharge = efficiencies(battery)
    keys = {"capacity_kwh": 1.0, "chemistry": "lithium", "charge_efficiency": charge, "discharge_efficiency": discharge}
    return battery.model_copy(update=keys | _LOSSLESS)


def simplifications(battery: Battery) -> list[str]:
    """What a study that runs `unit_battery` has to say of it."""
    if not (battery.has_losses or tapers(battery)):
        return []
    return ["The inverter's losses are taken at a usual power; the standby draw and power by SOC are left out."]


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


def follow_rated(battery: Battery, soc: Array, asked: Array, rating: Array) -> tuple[Array, Array]:
    """As `follow`, with the losses, standby draw and tapers of `battery` scaled to inverters of `rating`, a C-rate."""
    cells = unit_battery(battery.model_copy(update=_LOSSLESS))
    if not (battery.has_losses or tapers(battery)):
        return follow(cells, soc, asked)
    inverter = with_power(battery, 1.0)

    def run(start: Array, wanted: Array) -> tuple[Array, Array]:
        dc = wanted + rating * loss_kw(inverter, wanted / np.maximum(rating, 1e-12))
        dc = np.where(wanted < 0, np.minimum(dc, 0.0), dc)
        socs, given = follow(cells, start, dc)
        # It runs until it is full or empty, and stands by for the rest of the hour.
        running = np.divide(given, dc, out=np.zeros_like(given), where=np.abs(dc) > 1e-12)
        return socs, running * wanted - (1 - running) * rating * inverter.standby_kw

    def tapered(at_soc: Array, wanted: Array) -> Array:
        low, high = (rating * limit_kw(inverter, at_soc, charging) for charging in (True, False))
        return np.asarray(np.clip(wanted, -low, high))

    if not tapers(battery):
        return run(soc, asked)
    ends, rates = [soc], []
    for wanted in asked[:, None]:
        # The limit is that of the SOC halfway through the hour.
        halfway = run(ends[-1], tapered(ends[-1], wanted))[0].mean(axis=0)
        socs, rate = run(ends[-1], tapered(halfway, wanted))
        ends.append(socs[-1])
        rates.append(rate[0])
    return np.stack(ends), np.stack(rates)
