"""Watches for readings that arrive but cannot be true, and for a battery that does not obey."""

import math
from collections.abc import Mapping

from controller.config import Site
from controller.control.types import Setpoint
from controller.model.battery import soc_after
from controller.model.calendar import HOUR_S

# An SOC reading should have changed well before this much charge has moved.
_STUCK_SOC = 0.06
_STUCK_REST_S = 900.0


class Unchanged:
    """For how long a value has been exactly the same."""

    def __init__(self) -> None:
        self._value: object = None
        self.seconds = 0.0

    def see(self, value: object, elapsed_s: float) -> float:
        self.seconds = self.seconds + elapsed_s if value == self._value else 0.0
        self._value = value
        return self.seconds


class Watch:
    def __init__(self, site: Site) -> None:
        self._names = {name: tuple(device.readings) for name, device in site.devices.items()}
        self._devices = {name: Unchanged() for name in site.devices}
        self._soc = Unchanged()
        self._stuck_at, self._rest_s, self._astray_s = _STUCK_SOC, 0.0, 0.0
        self._astray_side = 0
        self.soc_drift = 0.0
        self.battery_still = False  # every reading of its device has stood still for a while
        self.outage = False

    def screen(
        self, site: Site, values: Mapping[str, float], lacking: Mapping[str, str], setpoint: Setpoint, elapsed_s: float
    ) -> tuple[dict[str, float], dict[str, str]]:
        """The readings, without those that are frozen."""
        values, lacking, self.battery_still = dict(values), dict(lacking), False
        # An outage often silences the very device that told of it, so it lasts until the grid is reported back.
        self.outage = not values.get("grid_ok", not self.outage)
        frozen = []
        for name, device in site.devices.items():
            still_s = self._devices[name].see([values.get(key) for key in self._names[name]], elapsed_s)
            self.battery_still |= "battery_kw" in device.points and still_s > site.control.stale_after_s
            if still_s > (device.frozen_after_s or math.inf):
                frozen += [key for key in self._names[name] if key in values]
        # A power reading that stands still along with the SOC is no evidence, so the command counts.
        flow_kw = setpoint.battery_kw if self.battery_still else values.get("battery_kw", setpoint.battery_kw)
        if "soc" in values and self._soc_is_stuck(site, values["soc"], flow_kw, elapsed_s):
            frozen.append("soc")
        for key in frozen:
            values.pop(key, None)
            lacking[key] = f"{key} is frozen"
        return values, lacking

    def _soc_is_stuck(self, site: Site, soc: float, flow_kw: float, elapsed_s: float) -> bool:
        if not self._soc.see(soc, elapsed_s):
            self.soc_drift, self._stuck_at, self._rest_s = 0.0, _STUCK_SOC, 0.0
            return False
        if site.battery.running_kw(flow_kw):
            self.soc_drift += float(soc_after(site.battery, soc, flow_kw, elapsed_s / HOUR_S)) - soc
        self._rest_s -= elapsed_s
        if abs(self.soc_drift) > self._stuck_at:
            # At rest the SOC would never change, so control is tried again, guarded by the drift.
            self._stuck_at, self._rest_s = abs(self.soc_drift) + _STUCK_SOC, _STUCK_REST_S
        return self._rest_s > 0

    def disobedience(self, site: Site, measured_kw: float | None, setpoint: Setpoint, elapsed_s: float) -> str | None:
        """A message, once the battery's power has been far from its setpoint for a while."""
        battery, control, told_kw = site.battery, site.control, setpoint.battery_kw
        tolerance_kw = max(0.05 * max(battery.max_charge_kw, battery.max_discharge_kw), 0.25 * abs(told_kw))
        tolerance_kw += battery.standby_kw
        miss_kw = 0.0 if measured_kw is None or setpoint.safe else measured_kw - told_kw
        # One that only lags behind gusts misses on either side in turn.
        side = 1 if miss_kw > tolerance_kw else -1 if miss_kw < -tolerance_kw else 0
        self._astray_s = self._astray_s * (side == self._astray_side) + elapsed_s if side else 0.0
        self._astray_side = side
        if self._astray_s < max(30.0, 10 * control.response_s, 5 * control.period_s):
            return None
        return f"The battery is at {measured_kw:+.2f} kW, not the {told_kw:+.2f} kW it was told"


class ClockWatch:
    """Distrusts a wall clock that is unset, or behind a time that has already been seen."""

    _EARLIEST_S = 946_771_200.0  # clocks that were never set start in 1970 or on the first day of 2000
    _SLACK_S = 600.0
    _PATIENCE_S = HOUR_S

    def __init__(self) -> None:
        self.latest_s, self._behind_s = 0.0, 0.0

    def is_unset(self, now_s: float) -> bool:
        return now_s < self._EARLIEST_S

    def doubt(self, now_s: float, elapsed_s: float) -> str | None:
        if self.is_unset(now_s):
            return "The clock is not set"
        self._behind_s = self._behind_s + elapsed_s if now_s < self.latest_s - self._SLACK_S else 0.0
        # In the end it is believed: it may be the earlier time that was wrong.
        if 0 < self._behind_s < self._PATIENCE_S:
            return "The clock has gone back"
        self.latest_s = now_s
        return None
