"""The exact answers that the networks learn from and are judged against. Steps are hours."""

from collections.abc import Callable

import numpy as np

from controller.config import Site
from controller.model.arrays import Array, Values, clip
from controller.model.battery import power_to_reach_kw, soc_after
from controller.planning.envelope import step_back
from controller.planning.problem import Curve
from sim.studies.storage import follow, unit_battery

_KINKS = 81


class Levelling:
    """Dynamic programming for the least sum of squared grid power, drawn as 80 straight pieces. It ends half full."""

    def __init__(self, site: Site, net_kw: Array) -> None:
        battery = site.battery
        self._unit, self._kwh, self.middle = (
            unit_battery(battery),
            battery.capacity_kwh,
            (battery.soc_floor + battery.soc_max) / 2,
        )
        half = np.linspace(0, 1, _KINKS // 2 + 1)
        powers_kw = np.append(battery.max_discharge_kw * half[:0:-1], -battery.max_charge_kw * half)
        gains = soc_after(self._unit, 0.0, powers_kw / self._kwh, 1.0)
        costs = (net_kw[:, None] - powers_kw) ** 2
        self._slots, steep = (
            [Curve(gains, row) for row in costs],
            2 * float(np.abs(np.diff(costs) / np.diff(gains)).max()) + 1e-9,
        )
        ends = np.array([battery.soc_floor, self.middle, battery.soc_max])
        self._values = [Curve(ends, steep * np.maximum(self.middle - ends, 0))]
        for slot in reversed(self._slots):
            self._values.insert(0, step_back(self._values[0], slot, 1e-7 * steep))

    def power_kw(self, hour: int, soc: Array) -> Array:
        """The best power in this hour, from each of these SOCs."""
        slot, value = self._slots[hour], self._values[hour + 1]
        ends = np.hstack([soc[:, None] + slot.x, np.tile(value.x, (len(soc), 1))])
        ends = clip(clip(ends, soc[:, None] + slot.x[0], soc[:, None] + slot.x[-1]), value.x[0], value.x[-1])
        best = ends[np.arange(len(soc)), (slot(ends - soc[:, None]) + value(ends)).argmin(axis=1)]
        return np.asarray(self._kwh * power_to_reach_kw(self._unit, soc, best, 1.0))

    def course_kw(self) -> Array:
        soc, powers = np.array([self.middle]), []
        for hour in range(len(self._slots)):
            powers.append(self.power_kw(hour, soc))
            soc = soc_after(self._unit, soc, powers[-1] / self._kwh, 1.0)
        return np.concatenate(powers)


def hold_limit_kw(site: Site, net_kw: Array, limit_kw: Values, kwh: Values, soc: Values) -> Array:
    """Battery power that charges whenever import is under the limit: if anything can hold it, this does."""
    battery = site.battery
    asked = clip(net_kw - limit_kw, -battery.max_charge_kw, battery.max_discharge_kw)
    return np.asarray(follow(unit_battery(battery), soc, asked / kwh)[1] * kwh)


def _least(holds: Callable[[Array], np.ndarray], low: Array, high: Array) -> Array:
    for _ in range(30):
        middle = (low + high) / 2
        enough = holds(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _holds(site: Site, net_kw: Array, limit_kw: Values, kwh: Values, soc: Values) -> np.ndarray:
    over_kw = net_kw - hold_limit_kw(site, net_kw, limit_kw, kwh, soc) - limit_kw
    return np.asarray(over_kw.max(axis=0) <= 1e-9 * np.abs(net_kw).max())


def least_peak_kw(site: Site, net_kw: Array, soc: float) -> Array:
    """For each column of hours, the lowest peak that the site's battery can hold."""
    peak_kw, battery = net_kw.max(axis=0), site.battery
    return _least(
        lambda kw: _holds(site, net_kw, kw, battery.capacity_kwh, soc), peak_kw - battery.max_discharge_kw, peak_kw
    )


def least_size_kwh(site: Site, net_kw: Array, limit_kw: float, soc: Array) -> Array:
    """For each column of hours, the smallest battery that holds the limit from this SOC, at any power."""
    unit = unit_battery(site.battery).model_copy(update={"max_charge_kw": np.inf, "max_discharge_kw": np.inf})
    strong = site.model_copy(update={"battery": unit})
    enough_kwh = (
        2 * np.maximum(net_kw - limit_kw, 0).sum(axis=0) / (site.battery.soh * (soc - site.battery.soc_floor)) + 1e-6
    )
    return _least(lambda kwh: _holds(strong, net_kw, limit_kw, kwh, soc), 0 * enough_kwh, enough_kwh)
