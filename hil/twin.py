"""The far end of one device in a site file: it shows the plant's values and obeys its setpoints."""

import math
import random
from typing import Literal, get_args

from controller.config.devices import BATTERY_SETPOINTS, SOURCE_LIMITS, Device
from controller.config.points import Point
from controller.config.sources import SOURCES
from controller.devices.link import from_raw, to_raw
from controller.devices.sunspec import ratings_kw
from controller.model.battery import ac_from_dc_kw
from controller.runtime.clock import Clock
from hil.sunspec_image import SunSpecImage
from sim.plant import Plant

# silent: no answer. slow: late answers. frozen: the same values. garbage: random values.
# deaf: accepts setpoints and ignores them. rebooted: forgets them. rescaled: new SunSpec scale factors.
Fault = Literal["none", "silent", "slow", "frozen", "garbage", "deaf", "rebooted", "rescaled"]
FAULTS: tuple[Fault, ...] = get_args(Fault)
_NO_LIMIT_KW = 1e6


def _shares(points: tuple[Point, ...], value: float) -> list[float]:
    """Split a value over the points that sum to it: phases alike, an import and export pair by sign."""
    if len(points) == 1:
        return [value]
    opposed = len({point.scale > 0 for point in points}) == 2
    takers = [not opposed or (point.scale > 0) == (value > 0) for point in points]
    return [value / sum(takers) * takes for takes in takers]


class Twin:
    """Points in and out are concrete: SunSpec names have become registers."""

    def __init__(self, config: Device, plant: Plant, clock: Clock) -> None:
        self.config, self.plant, self._clock = config, plant, clock
        self.fault: Fault = "none"
        self.limit_inputs = {"import_limit_kw": _NO_LIMIT_KW, "export_limit_kw": _NO_LIMIT_KW, "limit_contact": 0.0}
        self.writes: dict[str, int] = {}  # by place, to show wear
        self._noise = random.Random(plant.site.simulation.seed)
        self._held: dict[str, float] = {}  # what was last written to each place
        self._shown: dict[Point, float] = {}
        self._controls_battery = any(name in config.points for name in BATTERY_SETPOINTS)
        self._obeying = False
        self._load_on, self._load_timer_s = False, math.inf
        # The site file's models work these out afresh each time.
        self._readings, self._setpoints, self._own_points = config.readings, config.setpoints, config.own_points
        self.image = None
        if any(point.sunspec for _, point in config.every_point()):
            self.image = SunSpecImage(config, 1000 * self._nameplate_kw(), ratings_kw(plant.site))
        self._resolve()

    def _nameplate_kw(self) -> float:
        """The rating of what it controls. A meter spans all the sources."""
        battery, rated_kw = self.plant.site.battery, ratings_kw(self.plant.site)
        if self._controls_battery:
            return 1.25 * max(battery.max_charge_kw, battery.max_discharge_kw)
        limited = [SOURCES[source] for point, source in SOURCE_LIMITS.items() if point in self.config.points]
        return sum(rated_kw[table] for table in limited or rated_kw)

    def _resolve(self) -> None:
        self.concrete = {p: self.image.concrete(p) if self.image else p for _, p in self.config.every_point()}
        self._named = {place: point for point, place in reversed(self.concrete.items())}

    def set_fault(self, fault: Fault) -> None:
        self.plant.advance(self._clock.now())
        if fault == "rescaled" and self.image:
            self.image.watt_exponent += 1
            self._resolve()
        if fault in ("rebooted", "deaf"):
            stored = {point.where for point in self.concrete if point.stored}
            self._held = {place: value for place, value in self._held.items() if place in stored}
            self._load_on = False
            self._obey()
        self.fault = "none" if fault in ("rebooted", "rescaled") else fault

    def values(self) -> dict[str, float]:
        values = self.plant.sensors() | self.limit_inputs
        if "battery_kw" in self.config.points and self.config.points["battery_kw"][0].dc:
            ac_kw = values["battery_kw"]
            values["battery_kw"] = ac_kw / abs(ac_from_dc_kw(self.plant.site.battery, math.copysign(1, ac_kw)))
        return values

    def raw_values(self) -> dict[Point, float]:
        """What each of its readings and settings shows now."""
        self.plant.advance(self._clock.now())
        if self.fault != "frozen" or not self._shown:
            values, self._shown = self.values(), {}
            for name, points in self._readings.items():
                for point, share in zip(points, _shares(points, values[name]), strict=True):
                    self._shown[point] = self._noise.uniform(-1e9, 1e9) if self.fault == "garbage" else share
        shown = {point: point.one_of[0] for point in self.config.expect} | self._shown
        shown |= {point: self._held[point.where] for point in self.config.enable if point.where in self._held}
        return {self.concrete[point]: _raw(self.concrete[point], value) for point, value in shown.items()}

    def written(self, concrete: Point, raw: float) -> None:
        self.plant.advance(self._clock.now())
        point = self._named[concrete]
        self.writes[point.where] = self.writes.get(point.where, 0) + 1
        if self.fault == "deaf":
            return
        if self._controls_battery and self.plant.setpoint_kw is None and self._obeying:
            # The watchdog has fired, and that switches external control off.
            self._held = {
                k: v for k, v in self._held.items() if all(k != s.where or s.stored for s in self.config.enable)
            }
        self._held[point.where] = from_raw(concrete, raw)
        self.on_write(point)

    def on_write(self, point: Point) -> None:
        value, points = self._held[point.where], self._own_points
        if point == self.config.revert_timer:
            self._load_timer_s = value if to_raw(point, value) else math.inf
            if self._controls_battery:
                self.plant.watchdog_s = value or math.inf
        elif point != self.config.heartbeat:
            if point in points.get("on_for_s", ()):
                self._load_on, self._load_timer_s = True, value
            elif point in points.get("on", ()):
                self._load_on = value > 0.5
                self._load_timer_s = math.inf if "on_for_s" in points else self._load_timer_s
            self._obey()

    def _obey(self) -> None:
        enabled = all(math.isclose(self._held.get(step.where, math.nan), step.value) for step in self.config.enable)
        if self.config.load is not None and self._setpoints:
            self._obey_as_load(self.config.load, enabled)
        for name, points in self._setpoints.items():
            value = self._held.get(points[0].where) if enabled else None
            if name in SOURCE_LIMITS:
                self.plant.limits_kw[SOURCE_LIMITS[name]] = math.inf if value is None else value
            elif name in BATTERY_SETPOINTS:
                self.plant.command(value, grid_target=name == "grid_setpoint_kw")
                self._obeying = value is not None

    def _obey_as_load(self, name: str, enabled: bool) -> None:
        points, power_kw = self._own_points, self.plant.site.loads[name].power_kw
        for key, unit_kw in (("set_kw", 1.0), ("set_percent", power_kw / 100), ("set_a", self.config.kw_per_a)):
            if key in points:
                power_kw = unit_kw * self._held.get(points[key][0].where, 0.0)
        on = enabled and (self._load_on or "on" not in points)
        self.plant.set_load(name, power_kw * on, self._load_timer_s)


def _raw(point: Point, value: float) -> float:
    if point.true_when is not None:
        return next(raw for raw in (*point.true_when, 0, 1, 2, 3, 4) if from_raw(point, raw) == (value > 0))
    if point.false_when is None:
        return to_raw(point, value)
    return next(raw for raw in (*point.false_when, 0, 1, 2, 3, 4) if from_raw(point, raw) == (value > 0))
