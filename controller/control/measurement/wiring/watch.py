"""Runs the wiring checks, cycle by cycle."""

from collections.abc import Mapping
from enum import Enum, auto

from controller.config import Site
from controller.config.devices import BATTERY_SETPOINTS
from controller.control.measurement.readings import Implausible
from controller.control.measurement.snapshot import Measurements
from controller.control.measurement.wiring import diagnosis
from controller.control.measurement.wiring.aim import AimCheck, Aimed
from controller.control.measurement.wiring.charge import ChargeCount
from controller.control.measurement.wiring.observation import Observation
from controller.control.measurement.wiring.signs import BatterySigns, MeterSigns
from controller.control.measurement.wiring.step_test import StepTest
from controller.control.types import Setpoint

_PATIENCE_S = 20.0
_LATEST_READING_S = 36.0  # a reading may be 30 s late, and then needs reading
_LONGEST_STRETCH = 4  # of a step test's phases, after step tests that settled nothing
_FIRST_REST_S, _LONGEST_REST_S = 300.0, 6 * 3600.0
# An inverter that follows the load by itself strays from small commands. With modes, each step test costs flash writes.
_FOLLOWER_LEAST_SHARE, _FOLLOWER_REST_S = 0.1, 12 * 3600.0
_DRAWS_FOR_S = 120.0
_DRAW_SHARE = 0.2  # of a source's rating: more than any standby draw
_MOST_DROPOUTS = 5


class LimitDuty(Enum):
    """What a hard grid limit asks of the battery, which a step test would take from it."""

    NONE = auto()
    HOLDING = auto()
    FAILING = auto()  # by the meter, the limit has long been passed all the same


class WiringWatch:
    def __init__(self, site: Site) -> None:
        control, battery = site.control, site.battery
        self._site, self._rated_kw = site, max(battery.max_charge_kw, battery.max_discharge_kw)
        self._setpoint = next((name for name in BATTERY_SETPOINTS if name in site.points), "the power in modes")
        follower = bool(site.devices) and not any(name in site.points for name in BATTERY_SETPOINTS)
        aimed = "grid_setpoint_kw" in site.points
        self._least_test_kw = _FOLLOWER_LEAST_SHARE * self._rated_kw if follower or aimed else 0.0
        self._least_rest_s = _FOLLOWER_REST_S if follower else 0.0
        poll_s = max((device.poll_s for device in site.devices.values()), default=0.0)
        self._patience_s = max(_PATIENCE_S, 5 * control.response_s, 2 * control.period_s, 2 * poll_s)
        self._phase_s = max(_LATEST_READING_S + control.response_s, self._patience_s + poll_s, 3 * control.period_s)
        self._battery = BatterySigns(self._rated_kw, self._patience_s)
        self._meter = MeterSigns(self._rated_kw, self._patience_s)
        self._charge = ChargeCount(battery)
        self._aim = AimCheck(self._rated_kw, self._phase_s) if aimed else None
        self._test: StepTest | None = None
        self._beats_limits = False
        self._suspected, self._tests, self._unsettled, self._rest_s = False, 0, 0, 0.0
        self._powers, self._draws_s = site.powers, dict.fromkeys(site.fitted_sources, 0.0)
        self._running_s, self._dropouts = 0.0, 0

    @property
    def test_kw(self) -> float | None:
        """The power that a step test asks for, while there is one."""
        return self._test.wanted_kw if self._test else None

    @property
    def test_beats_limits(self) -> bool:
        return self._test is not None and self._beats_limits

    @property
    def pausing(self) -> bool:
        """Whether the inverter is to be handed back for a moment."""
        return self._aim is not None and self._aim.pausing

    def contradiction(
        self, readings: Measurements, told: Setpoint, frozen: bool, duty: LimitDuty = LimitDuty.NONE
    ) -> str | None:
        """The fault and its cure, once the readings cannot be true. `frozen`: the battery's device stands still."""
        _, elapsed_s, values, known, missing, flexible_kw, _, then_kw = readings
        if fault := self._dropping_out(missing, told, elapsed_s) or self._source_draws(values, elapsed_s):
            return fault
        whole = bool(known.get("grid_ok", 1.0)) and {"soc", *self._powers} <= known.keys()
        if self._aim and whole and (self._aim.pausing or not told.safe):
            now = Aimed(told.battery_kw, known["battery_kw"], known["grid_kw"])
            if strayed := self._aim.fault(now, elapsed_s):
                return diagnosis.misses_its_target(strayed)
        elif self._aim:
            self._aim.interrupt()
        if told.safe or not whole:
            self._test, self._suspected = None, False
            self._meter.interrupt()
            self._charge.interrupt()
            return None
        measured = "battery_kw" in values
        grid_kw = values.get("grid_kw") if measured else None
        # Flexible loads move the meter in step with the battery, so they count as less supply.
        supply_kw = sum(values.get(f"{name}_kw", 0.0) for name in self._draws_s) - flexible_kw
        # Only about the standby draw itself: a reading nearer to 0 may be one with too small a scale.
        standby_kw = self._site.battery.standby_kw
        battery_kw = 0.0 if abs(known["battery_kw"] + standby_kw) < standby_kw / 2 else known["battery_kw"]
        seen = Observation(elapsed_s, told.battery_kw, battery_kw, supply_kw, grid_kw, known["soc"])
        strays = abs(seen.battery_kw - seen.told_kw) > 0.25 * abs(seen.told_kw) + 0.05 * self._rated_kw
        if strays and (frozen or not measured) and self._running_s > self._patience_s and not self._test:
            self._charge.interrupt()
        elif soc_fault := self._charge.see(seen):
            return diagnosis.after_soc(soc_fault, seen.soc, self._setpoint)
        if self._test and duty is not LimitDuty.NONE and not self.test_beats_limits:
            self._test, self._suspected = None, True
        if self._test:
            return self._try(self._test, seen)
        metered = seen if then_kw is None else seen._replace(told_kw=then_kw, battery_kw=then_kw)
        self._suspect(seen, self._meter.suspicious(metered), measured, duty)
        return None

    def _suspect(self, seen: Observation, meter_doubted: bool, measured: bool, duty: LimitDuty) -> None:
        """A test waits while a grid limit needs the battery, unless the battery seems to be what is doing the harm."""
        self._rest_s -= seen.seconds
        self._suspected |= self._battery.suspicious(seen) | meter_doubted
        harms = self._battery.out_of_hand or (meter_doubted and duty is LimitDuty.FAILING)
        if self._rest_s > 0:
            self._suspected = False
        elif self._suspected and (duty is LimitDuty.NONE or harms) and abs(seen.told_kw) > self._least_test_kw:
            self._beats_limits = harms
            stretch = min(2**self._unsettled, _LONGEST_STRETCH)
            self._test = StepTest(seen, self._rated_kw, stretch * self._phase_s, measured, self._aim is not None)
            self._suspected = False

    def _try(self, test: StepTest, seen: Observation) -> str | None:
        test.see(seen)
        self._meter.has_shown_export |= (seen.grid_kw or 0.0) < 0
        if test.finding and not (test.finding.blames == "unsigned meter" and self._meter.has_shown_export):
            return diagnosis.after_step_test(
                test.finding, self._charge.agreement, self._meter.has_shown_export, self._setpoint
            )
        if test.done:
            # Each step test costs a little, so a plant that keeps passing them is tried less and less.
            self._rest_s = max(min(_FIRST_REST_S * 2 ** min(self._tests, 10), _LONGEST_REST_S), self._least_rest_s)
            self._test, self._tests = None, self._tests + 1
            self._unsettled = 0 if test.cleared else min(self._unsettled + 1, _LONGEST_STRETCH)
            self._meter.interrupt()
            if test.cleared:
                self._meter.trust()
        return None

    def _dropping_out(self, missing: Mapping[str, str], told: Setpoint, elapsed_s: float) -> str | None:
        """A reading a thousand times too large is refused as garbage, but comes back each time the battery stops."""
        if not told.safe and isinstance(missing.get("battery_kw"), Implausible) and self._running_s:
            self._dropouts += bool(told.battery_kw)
        self._running_s = 0.0 if told.safe or "battery_kw" in missing else self._running_s + elapsed_s
        if self._running_s > self._patience_s + self._site.control.stale_after_s and told.battery_kw:
            self._dropouts = 0
        return diagnosis.only_under_power() if self._dropouts >= _MOST_DROPOUTS else None

    def _source_draws(self, values: Mapping[str, float], elapsed_s: float) -> str | None:
        for name, source in self._site.sources.items():
            made_kw = values.get(f"{name}_kw", 0.0)
            if source.peak_kw:
                draws = made_kw < -_DRAW_SHARE * source.peak_kw - source.most_draw_kw
                self._draws_s[name] = self._draws_s[name] + elapsed_s if draws else 0.0
                if self._draws_s[name] > _DRAWS_FOR_S:
                    return diagnosis.source_draws(f"{name}_kw", made_kw)
        return None
