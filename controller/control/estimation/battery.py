"""All that is estimated about the battery, and how far it is believed."""

import math
from typing import Any

from controller.config.plant import Battery
from controller.control.estimation.bms_limits import BmsLimitEstimator
from controller.control.estimation.energy import Fit, Stretch, Stretches, fit, round_trip, with_losses
from controller.control.estimation.limit_evidence import REPORT_BANDS, SHORTFALL_BANDS
from controller.control.types import Interval, Snapshot
from controller.model.calendar import DAY_S, HOUR_S

_LONGEST_INTERVAL_S = 120.0  # a longer one hides when the SOC stepped
_GAP_S = 5.0
_REVIEW_S = 6 * HOUR_S
_LEAST_STRETCHES, _KEPT_STRETCHES = 24, 160
_SOH_BOUNDS, _ROUND_TRIP_BOUNDS = (0.5, 1.2), (0.5, 1.0)
_SOH_ERROR, _LOSS_ERROR = 0.015, 0.01  # the largest standard errors of a well-founded estimate
_MATERIAL = 0.03  # in SOH or round trip: the power meter's own gain may be a per cent or two out
_STEP = 0.01
_SHARES = (0.2, 0.5, 1.0)  # of the rating, at which round trips are compared and shown
_FADE_TIMES, _FADE_MARGIN = 2.0, 0.04
_LARGEST = 1e12  # of a stored number
_WAYS = ("charge", "discharge")


class BatteryEstimator:
    """Capacity, losses and power by SOC. `battery` is the site file's."""

    def __init__(self, battery: Battery, has_soh_point: bool) -> None:
        self.soh: float | None = None  # once it has been measured well
        self.alarms: dict[str, str | None] = {"capacity": None, "fade": None}
        self._battery, self._has_soh_point = battery, has_soh_point
        self._cutter, self._stretches = Stretches(battery), list[Stretch]()
        self._limits = BmsLimitEstimator(battery)
        self._end_s = self._reviewed_s = -math.inf
        self._counted, self._lowered, self._fade = battery.soh, 0.0, 0.0
        self._restored = self._soh_used = False
        self._first: tuple[float, float] | None = None  # the first good SOH, and the books' fade until then
        self._losses: dict[str, Any] = {}
        self._keys: dict[str, Any] = {}  # the SOH and losses that the planner is to use
        self._planned = battery, dict[str, Any](), battery  # a battery, the keys changed, and the result
        self.shown = self._show(None, None)

    def see_limits(self, snapshot: Snapshot, elapsed_s: float) -> None:
        """Take the limits that the BMS reports. The snapshot's time must be trusted."""
        self._limits.see_reports(snapshot, elapsed_s)

    def see(self, interval: Interval, told_kw: float) -> None:
        if interval.seconds > _LONGEST_INTERVAL_S or not math.isfinite(interval.soc + interval.battery_kw + told_kw):
            return
        follows_on = abs(interval.start_s - self._end_s) < _GAP_S
        self._end_s = interval.start_s + interval.seconds
        if stretch := self._cutter.add(interval, told_kw, follows_on):
            self._stretches = [*self._stretches[1 - _KEPT_STRETCHES :], stretch]
        self._limits.see_shortfalls(interval, told_kw, follows_on)
        if abs(self._end_s - self._reviewed_s) >= _REVIEW_S:
            self._review(self._end_s)

    def health(self, soh: float, bms_soh: float | None, fade: float) -> float:
        """The SOH for the books and for control, given the books' own and their lifetime fade.

        The BMS's wins. A learned one only ever lowers the count, and stops short of soh_min, so it neither widens a
        limit, nor revives a battery, nor retires one.
        """
        if self._restored:
            # Books that were lost and summed again hold the count itself.
            self._restored, self._lowered = False, min(max(self._counted - soh, 0.0), self._lowered)
        self._fade = fade
        self._counted = soh = soh + self._lowered if bms_soh is None else min(bms_soh, 1.0)
        if self._soh_used and self.soh is not None and bms_soh is None and not self._has_soh_point:
            soh = min(soh, max(self.soh, self._battery.soh_min + _STEP))
        self._lowered = self._counted - soh
        return soh

    def for_planner(self, battery: Battery, top_charge_kw: float = math.inf) -> Battery:
        """`battery` with the estimates, and with no more than `top_charge_kw` over the last few per cent.

        It is the same object for as long as neither the arguments nor the estimates change.
        """
        keys = self._limits.curves(top_charge_kw) | ({} if battery.worn_out else self._keys)
        if all(getattr(battery, key) == value for key, value in keys.items()):
            return battery
        if (battery, keys) != self._planned[:2]:
            self._planned = battery, keys, battery.model_copy(update=keys)
        return self._planned[2]

    def _review(self, now_s: float) -> None:
        battery, self._reviewed_s = self._battery, now_s
        found = fit(battery, self._stretches) if len(self._stretches) >= _LEAST_STRETCHES else None
        if found and found.soh_error > _SOH_ERROR:
            found = None
        self.alarms["capacity"] = self._capacity_alarm(found.soh) if found and battery.learn else None
        if found and not _SOH_BOUNDS[0] <= found.soh <= _SOH_BOUNDS[1]:
            found = None
        self.soh = found.soh if found else None
        self.alarms["fade"] = self._fade_alarm()
        # Once in use it stays so while it is half as material, lest it come and go.
        material = max(_MATERIAL, 3 * found.soh_error if found else 0.0) / (2 if self._soh_used else 1)
        self._soh_used = battery.learn and found is not None and abs(found.soh - self._counted) > material
        trips = self._review_losses(found)
        self._keys = dict(self._losses) if battery.learn else {}
        if found and self._soh_used:
            self._keys["soh"] = max(round(found.soh, 2), battery.soh_min + _STEP)
        for way in self._limits.by_key.values():
            way.review(now_s)
        self.shown = self._show(found, trips)

    def _review_losses(self, found: Fit | None) -> list[float] | None:
        """The round trips at `_SHARES`, if they are well founded."""
        battery, held, self._losses = self._battery, self._losses, {}
        if found is None or min(map(found.loss_error, _SHARES)) > _LOSS_ERROR:
            return None
        learned = with_losses(battery, found)
        trips = [round_trip(learned, share) for share in _SHARES]
        if not all(_ROUND_TRIP_BOUNDS[0] <= trip <= _ROUND_TRIP_BOUNDS[1] for trip in trips):
            return None
        before, material = battery.model_copy(update=held), _MATERIAL / 2 if held else _MATERIAL
        pairs = list(zip(_SHARES, trips, strict=True))
        # Three standard errors, and a round trip has the loss twice.
        if any(abs(trip - round_trip(battery, at)) > max(material, 6 * found.loss_error(at)) for at, trip in pairs):
            moved = any(abs(trip - round_trip(before, at)) > _STEP for at, trip in pairs)
            names = [f"{way}_{key}" for way in _WAYS for key in ("loss_kw", "efficiency")]
            self._losses = {name: getattr(learned, name) for name in names} if moved else held
        return trips

    def _capacity_alarm(self, soh: float) -> str | None:
        battery = self._battery
        measures = f"The battery measures {soh * battery.capacity_kwh:.1f} kWh, {soh:.0%} of capacity_kwh"
        if not _SOH_BOUNDS[0] <= soh <= _SOH_BOUNDS[1]:
            return f"{measures}, which is too far off to use; check that key, and the scale of battery_kw"
        if soh <= battery.soh_min < self._counted:
            return f"{measures}, which is below soh_min. It is still cycled; to retire it, set battery.soh to {soh:.2f}"
        return None

    def _fade_alarm(self) -> str | None:
        if self.soh is None:
            return None
        self._first = self._first or (self.soh, self._fade)
        lost, expected = self._first[0] - self.soh, self._fade - self._first[1]
        margin = _FADE_MARGIN - (_STEP if self.alarms["fade"] else 0.0)  # lest it come and go
        if not (self._battery.learn and expected > 0 and lost > _FADE_TIMES * expected + margin):
            return None
        return (
            f"The battery has lost {lost:.1%} of its capacity since it was first measured, "
            f"where its ageing keys expect {expected:.1%}"
        )

    def _show(self, found: Fit | None, trips: list[float] | None) -> dict[str, Any]:
        """As published: each estimate, null until it is well founded, beside the configured value."""
        battery, kwh = self._battery, self._battery.capacity_kwh

        def entry(configured: Any, learned: Any, used: bool) -> dict[str, Any]:
            return {"configured": configured, "learned": learned, "used": used}

        learned_kwh = found and round(kwh * found.soh, 2)
        shown = {"capacity_kwh": entry(round(kwh * battery.soh, 2), learned_kwh, "soh" in self._keys)}
        for index, share in enumerate(_SHARES):
            pair = round(round_trip(battery, share), 3), trips and round(trips[index], 3)
            shown[f"round_trip_{100 * share:.0f}"] = entry(*pair, "charge_loss_kw" in self._keys)
        for name, (key, way) in zip(_WAYS, self._limits.by_key.items(), strict=True):
            configured = getattr(battery, key) or [(soc, getattr(battery, f"max_{name}_kw")) for soc in (0.0, 1.0)]
            learned = [[soc, round(kw, 3)] for soc, kw in way.learned]
            shown[key] = entry([*map(list, configured)], learned or None, battery.learn and bool(learned))
        return shown

    def state(self) -> dict[str, Any]:
        ways = self._limits.by_key.values()
        return {
            "capacity_kwh": self._battery.capacity_kwh,
            "configured_soh": self._battery.soh,
            "counted_soh": self._counted,
            "lowered_by": self._lowered,
            "soh_used": self._soh_used,
            "first": self._first and list(self._first),
            "stretches": [list(stretch) for stretch in self._stretches],
            "shortfalls": [
                [[band, day, kw] for band, days in way.shortfalls.seen.items() for day, kw in days.items()]
                for way in ways
            ],
            "reports": [[[band, *seen] for band, seen in sorted(way.reports.seen.items())] for way in ways],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Raises, having changed nothing, if `state` is mangled.

        Another battery.soh or capacity_kwh is the owner's word that what was measured is out of date.
        """
        counted, stretches = _number(state["counted_soh"]), [Stretch(*map(_number, row)) for row in state["stretches"]]
        first_soh, first_fade = map(_number, state["first"] or (0, 0))
        shortfalls = [_shortfalls(rows) for _, rows in zip(_WAYS, state["shortfalls"], strict=True)]
        reports = [_reports(rows) for _, rows in zip(_WAYS, state["reports"], strict=True)]
        same_size, used = _number(state["capacity_kwh"]) == self._battery.capacity_kwh, bool(state["soh_used"])
        if not 0 <= (lowered := _number(state["lowered_by"])) <= 1 or counted > 1:
            raise ValueError(counted)
        same_soh, ways = _number(state["configured_soh"]) == self._battery.soh, self._limits.by_key.values()
        for way, reported in zip(ways, reports, strict=True):
            way.reports.seen = reported | way.reports.seen
        if not same_soh:
            return
        self._counted, self._lowered, self._restored = counted, lowered, True
        if same_size:
            self._stretches = (stretches + self._stretches)[-_KEPT_STRETCHES:]
            self._first, self._soh_used = (first_soh, first_fade) if first_soh else None, used
            for way, bands in zip(ways, shortfalls, strict=True):
                way.shortfalls.seen = bands
            # Stored evidence must not lapse by a clock that has not been read yet.
            last_day = max((day for bands in shortfalls for days in bands.values() for day in days), default=0)
            self._review(last_day * DAY_S)
            self._reviewed_s = -math.inf


def _shortfalls(rows: Any) -> dict[int, dict[int, float]]:
    seen = dict[int, dict[int, float]]()
    for band, day, kw in rows:
        seen.setdefault(range(SHORTFALL_BANDS).index(band), {})[int(day)] = _number(kw)
    return seen


def _reports(rows: Any) -> dict[int, tuple[float, float]]:
    if any(kw < 0 for _, kw, _ in rows):
        raise ValueError(rows)
    return {range(REPORT_BANDS).index(band): (_number(kw), _number(at_s)) for band, kw, at_s in rows}


def _number(value: Any) -> float:
    if not abs(value) < _LARGEST:
        raise ValueError(value)
    return float(value)
