"""From fresh readings to a snapshot that can be trusted, or the reason to stop."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from controller.config import Site
from controller.control.alarms import Alarms
from controller.control.measurement.latch import Latch
from controller.control.measurement.meter_delay import MeterDelay
from controller.control.measurement.snapshot import Measurements, freeze, imbalance_kw
from controller.control.measurement.stuck_values import ClockWatch, Watch
from controller.control.measurement.wiring.watch import WiringWatch
from controller.control.types import Setpoint, Snapshot, Stop


class Fault(NamedTuple):
    cause: str
    stop: Stop = "doubt"


class InputValidator:
    def __init__(self, site: Site, alarms: Alarms, dry_run: bool) -> None:
        self._configured, self._alarms, self._dry_run = site, alarms, dry_run
        self._watch, self._wiring = Watch(site), WiringWatch(site)
        self.latch, self.clock_watch = Latch(), ClockWatch()
        self.meter = MeterDelay(max(site.battery.max_charge_kw, site.battery.max_discharge_kw), site.control.period_s)

    @property
    def trial_kw(self) -> float | None:
        """The power that a check of the wiring asks for, while there is one."""
        return self._wiring.trial_kw

    def __call__(self, site: Site, seen: Measurements, previous: Setpoint) -> Snapshot | Fault:
        (now_s, elapsed_s, values, known, lacking, _), watch, alarms = seen, self._watch, self._alarms
        in_force = Setpoint(safe=True) if self._dry_run else previous
        alarms.set("clock", self.clock_watch.doubt(now_s, elapsed_s))
        alarms.set("follow", watch.disobedience(site, known.get("battery_kw"), in_force, elapsed_s))
        values, lacking = watch.screen(site, values, lacking, in_force, elapsed_s)
        snapshot = freeze(site, now_s, values, lacking, watch.soc_drift)
        if not isinstance(snapshot, str):
            snapshot = self._lined_up(site, snapshot, values, elapsed_s)
        if cause := self._wiring_fault(seen, previous):
            return Fault(f"released until `windkeep reset`, as {cause}", "wiring")
        if watch.outage:
            return Fault("the grid is down", "outage")
        if self._wiring.pausing:
            return Fault("the inverter misses its grid target, so it is handed back for a moment to check the wiring")
        return Fault(snapshot) if isinstance(snapshot, str) else snapshot

    def _lined_up(self, site: Site, snapshot: Snapshot, values: Mapping[str, float], elapsed_s: float) -> Snapshot:
        """With a derived power rid of the echo that a late meter puts in it."""
        if not snapshot.fed_back:
            self.meter.interrupt()
            return snapshot
        # All that is measured beside the battery and the meter, as it lowers the meter.
        derived = next(name for name in site.powers if name not in values)
        others_kw = imbalance_kw(values) - values["grid_kw"] - values["battery_kw"]
        rest_kw = self.meter.load_kw(values["grid_kw"], values["battery_kw"], others_kw, elapsed_s)
        if derived == "load_kw":
            snapshot = replace(snapshot, load_kw=rest_kw)
        else:
            snapshot = snapshot.with_sources(site, {**snapshot.sources_kw, derived.removesuffix("_kw"): -rest_kw})
        return replace(snapshot, fed_back=self.meter.delay_s is None)

    def _wiring_fault(self, seen: Measurements, previous: Setpoint) -> str | None:
        watching = not self.latch.cause and not self._dry_run
        if watching and (fault := self._wiring.contradiction(seen, previous, self._watch.battery_still)):
            self.latch.trip(fault)
            self._wiring = WiringWatch(self._configured)
        cause = self.latch.cause
        self._alarms.set("wiring", cause and f"Released until `windkeep reset`, as {cause}")
        return cause
