"""The periodic full charge, which lets the BMS balance the cells.

due (the planner picks the time) -> topping up (gently, until the BMS stops) -> full (for balance_hours) -> recorded
"""

import math
from typing import Any

from controller.config import Site
from controller.config.base import NonNegative, Section
from controller.config.plant import Battery
from controller.control.types import Envelope, Request, Snapshot, Window
from controller.model.calendar import DAY_S, HOUR_S

_NEAR_TOP_SOC = 0.97
_MAY_BE_FULL_SOC = 0.85  # the least that a BMS whose count has drifted is believed to show when full
_SAG_SOC = 0.025  # what may be used of a full battery before it stops counting as one
_UNSEEN_SOC = 0.04  # charge that the reading does not show; less than it takes to call the reading stuck
_PAST_FULL_SOC = 0.02  # on offer to a BMS that shows 100 % and still asks for more
_NEARLY_SOC = 0.003  # the battery slows down before its limit
_GENTLE_PER_H = 0.1  # kW for each kWh of capacity
_TRICKLE = 0.02  # of the rating
_TOPPING_S = HOUR_S
_REFUSAL_S = 20.0  # shorter than the patience of the alarm `follow`
_JUST_CHARGED_S = 600.0
_OVERDUE_S = 3 * DAY_S
_DESCENT_STEPS = 50  # in which the planner's ceiling follows the SOC down, over its whole range


class _Stored(Section):
    last_s: float | None = None
    by_s: float | None = None
    full_soc: float | None = None
    held_s: NonNegative = 0.0
    topping_s: NonNegative | None = None


class CellBalancing:
    def __init__(self) -> None:
        self.last_s: float | None = None  # when the last one ended
        self.by_s: float | None = None  # when the next should have been made
        self.full_soc: float | None = None  # the reading at which it was found full, while it stays so
        self.held_s = 0.0
        self.topping_s: float | None = None  # for how long it has been topping up
        self.full_by_s: float | None = (
            None  # while a charge is due and may be made: the planner finds the cheapest time
        )
        self.soc_max: float | None = None  # in place of the site's, meanwhile
        self.descent_soc = 1.0  # how far the battery has come down since
        self.alarm: str | None = None
        self._due, self._top_soc = False, 1.0
        self._refused_s, self._since_charging_s = 0.0, math.inf

    def is_due(self, site: Site, now_s: float) -> bool:
        """From a day ahead, so that there is a cheap time to choose. The first is due at once."""
        if (days := site.battery.balance_every_days) is None or self.by_s is None:
            return False
        return self.last_s is None or now_s >= self.by_s - DAY_S * min(1.0, days / 2)

    def _set_deadline(self, every_s: float, now_s: float) -> None:
        # A time in the future was taken from a wrong clock.
        if self.last_s is not None:
            self.last_s = min(self.last_s, now_s)
            self.by_s = self.last_s + every_s
        else:
            self.by_s = min(self.by_s or math.inf, now_s + DAY_S)

    def update(self, site: Site, now_s: float, possible: bool, overridden: bool) -> None:
        """Find whether a charge is due. It waits for an override to end."""
        wanted = possible and self.is_due(site, now_s)
        self.full_by_s, self.soc_max = (self.by_s, self._top_soc) if wanted and not overridden else (None, None)
        self.descent_soc = 1.0 if self.soc_max else self.descent_soc
        late_s = now_s - self.by_s if wanted and self.by_s else 0.0
        self.alarm = (
            f"The full charge for balancing is {late_s // DAY_S:.0f} days overdue" if late_s >= _OVERDUE_S else None
        )

    def top_charge_kw(self, battery: Battery) -> float:
        """The most that a plan should count on near the top."""
        return _GENTLE_PER_H * battery.capacity_kwh if self.soc_max else math.inf

    def see(self, envelope: Envelope, snapshot: Snapshot, told_kw: float, peak_kw: float, elapsed_s: float) -> None:
        site = envelope.site
        if (days := site.battery.balance_every_days) is None:
            return
        self._set_deadline(days * DAY_S, snapshot.time_s)
        self._due = self.is_due(site, snapshot.time_s)
        trickle_kw = _TRICKLE * site.battery.max_charge_kw
        charging = snapshot.battery_kw < -trickle_kw
        self._since_charging_s = 0.0 if charging else self._since_charging_s + elapsed_s
        self._refused_s = self._refused_s + elapsed_s if told_kw < -2 * trickle_kw and not charging else 0.0
        self._follow_topping(snapshot, told_kw, elapsed_s if self.request(envelope, snapshot, peak_kw) else 0.0)
        if self.full_soc is not None and snapshot.soc >= self.full_soc - _SAG_SOC:
            self.held_s += elapsed_s
        else:
            self.full_soc, self.held_s = snapshot.soc if self._is_full(site, snapshot) else None, 0.0
        if self.full_soc is not None:
            self.topping_s = None
            if self.held_s >= site.battery.balance_hours * HOUR_S:
                self.last_s, self.held_s = snapshot.time_s, 0.0
                self._set_deadline(days * DAY_S, snapshot.time_s)
        self._top_soc = self.top_soc(snapshot)
        self.descent_soc = min(self.descent_soc, math.ceil(snapshot.soc * _DESCENT_STEPS) / _DESCENT_STEPS)

    def request(self, envelope: Envelope, snapshot: Snapshot, peak_kw: float) -> Request | None:
        """None leaves the battery to the schedule. It imports no more than `peak_kw`."""
        if not self.soc_max:
            return None
        battery, most_import_kw = envelope.battery, min(peak_kw, envelope.grid_limits.import_kw)
        if self.full_soc is not None:
            reason = "Staying full, so that the cells can balance"
            if math.isinf(most_import_kw):
                return Request(0.0, "auto", reason)
            window = Window(most_import_kw, 0.0, battery.max_discharge_kw)
            power_kw = snapshot.power_in_kw(window)
            return Request(power_kw, "auto", "Discharging to hold the import down" if power_kw else reason, window)
        if self.topping_s is not None:
            most_kw, reason = _GENTLE_PER_H * battery.capacity_kwh, "Charging gently until the BMS stops, for balancing"
        elif self.by_s is not None and DAY_S < snapshot.time_s - self.by_s < 2 * DAY_S and snapshot.max_charge_kw > 0:
            # No plan has seen to it, as when a rule dispatches.
            most_kw, reason = battery.max_charge_kw, "Charging, as the full charge for balancing is late"
        else:
            return None
        target_kw = most_import_kw if battery.charge_from_grid else 0.0
        window = Window(target_kw, -min(most_kw, battery.max_charge_kw), 0.0)
        power_kw = snapshot.power_in_kw(window)
        return Request(power_kw, "auto", reason, None if math.isinf(target_kw) else window) if power_kw < 0 else None

    def top_soc(self, snapshot: Snapshot) -> float:
        """Only a BMS that reports its limit is trusted to end a charge that goes past 100 %."""
        led_by_bms = self.topping_s is not None and math.isfinite(snapshot.max_charge_kw)
        return 1.0 + _PAST_FULL_SOC * led_by_bms

    def _follow_topping(self, snapshot: Snapshot, told_kw: float, offered_s: float) -> None:
        soc = snapshot.soc + max(snapshot.soc_drift, 0.0)
        if not self._due or soc < _NEAR_TOP_SOC - _SAG_SOC:
            self.topping_s = None
        elif self.topping_s is not None:
            self.topping_s += offered_s
        elif soc >= _NEAR_TOP_SOC and told_kw < 0:
            self.topping_s = 0.0

    def _is_full(self, site: Site, snapshot: Snapshot) -> bool:
        control, soc, unseen = site.control, snapshot.soc, max(snapshot.soc_drift, 0.0)
        if soc + unseen >= self.top_soc(snapshot) - control.soc_margin - _NEARLY_SOC:
            return True
        patience_s = max(_REFUSAL_S, 5 * control.response_s, 3 * control.period_s)
        stopped = snapshot.max_charge_kw <= _TRICKLE * site.battery.max_charge_kw or self._refused_s >= patience_s
        if soc >= _NEAR_TOP_SOC and stopped:
            return True
        # Further down, a stop may be for the cold, unless it ends a charge that was meant to fill the battery.
        ended = (stopped and self._since_charging_s < _JUST_CHARGED_S) or unseen >= _UNSEEN_SOC
        return (self._due and ended and soc >= _MAY_BE_FULL_SOC) or (self.topping_s or 0.0) >= _TOPPING_S

    def state(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _Stored.model_fields}

    def restore(self, state: dict[str, Any]) -> None:
        """Raises `ValueError`, and changes nothing, if `state` is mangled."""
        for key, value in _Stored.model_validate(state):
            setattr(self, key, value)
        self.descent_soc = 1.0
