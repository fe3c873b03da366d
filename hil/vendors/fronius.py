"""Fronius GEN24: SunSpec model 124 is a window, which must never be empty and which binds in an outage too."""

import math

from controller.control.types import Window
from hil.twin import Fault
from hil.vendors.base import BAD_ADDRESS, BAD_VALUE, Emulator, Held, Measurements, RefusedError, Session
from hil.vendors.words import Setting, Values, at, laid_out, sunspec_chain, sunspec_meter, up_to

# Offsets in model 124, then in 123. Percentages are in hundredths.
MODE, RESERVE, OUT_RATE, IN_RATE, REVERT_S, GRID_CHARGE = 5, 7, 12, 13, 15, 17
LIMIT, LIMIT_REVERT_S, LIMIT_ON = 5, 7, 9
_LIMITS_CHARGE, _LIMITS_DISCHARGE, _WHOLE = 1, 2, 10_000
_METER_UNIT, _MODULE_LENGTH, _RESERVE_CHARGE_KW = 200, 20, 0.5


class Fronius(Emulator):
    units = (1, _METER_UNIT)
    floats = False  # its web page chooses; the longer inverter model moves all the later ones
    _watt_exponent = 0

    def owners_settings(self) -> dict[int, Setting]:
        inverter, meter = ((113, 60), (213, 124)) if self.floats else ((103, 50), (203, 105))
        models = [(1, 65), inverter, (120, 26), (121, 30), (122, 44), (123, 24), (160, 88), (124, 24)]
        self._chain, self._starts = sunspec_chain(models, "Fronius")
        self._meter_chain, meter_starts = sunspec_chain([(1, 65), meter], "Fronius")
        self._meter, self._storage, self._controls = meter_starts[meter[0]], self._starts[124], self._starts[123]
        rate = range(-_WHOLE, _WHOLE + 1)
        storage = {
            MODE: Setting(0, range(4)),
            RESERVE: Setting(min(400, round(_WHOLE * self.plant.site.battery.soc_min)), up_to(_WHOLE)),
            OUT_RATE: Setting(_WHOLE, rate, "s16"),
            IN_RATE: Setting(_WHOLE, rate, "s16"),
            REVERT_S: Setting(0, up_to(28800)),
            GRID_CHARGE: Setting(0, (0, 1)),
        }
        controls = {LIMIT: Setting(_WHOLE, up_to(_WHOLE)), LIMIT_REVERT_S: Setting(0), LIMIT_ON: Setting(0, (0, 1))}
        return {
            start + offset: setting
            for start, settings in ((self._storage, storage), (self._controls, controls))
            for offset, setting in settings.items()
        }

    def readings(self, seen: Measurements, unit: int, function: int) -> Values:
        exponent, starts = self._watt_exponent, self._starts
        step_w = 10**exponent
        modules_w = (0.6 * seen.solar_w, 0.4 * seen.solar_w, max(-seen.battery_w, 0), max(seen.battery_w, 0))
        inverter: Values = {14: ("s16", seen.output_w / step_w), 15: ("s16", exponent), 38: ("u16", 4)}
        values = {
            **(at(starts[113], {22: ("f32", seen.output_w), 48: ("u16", 4)}) if self.floats else {}),
            **({} if self.floats else at(starts[103], inverter)),
            **at(starts[120], {3: ("u16", self.rated_w), 4: ("s16", 0)}),
            **at(starts[121], {2: ("u16", self.rated_w), 22: ("s16", 0)}),
            **at(starts[122], {4: ("u16", seen.grid_ok)}),
            **at(self._controls, {23: ("s16", -2)}),
            **at(starts[160], {4: ("s16", exponent), 8: ("u16", len(modules_w))}),
            **at(self._storage, {2: ("u16", self.rated_w), 8: ("u16", _WHOLE * seen.soc), 18: ("s16", 0)}),
            **at(self._storage, dict.fromkeys((21, 22, 25), ("s16", -2))),
        }
        for index, power_w in enumerate(modules_w):
            values |= at(
                starts[160] + 10 + _MODULE_LENGTH * index, {0: ("u16", index + 1), 11: ("u16", power_w / step_w)}
            )
        return values

    def words(self, seen: Measurements, unit: int, function: int) -> dict[int, int]:
        self.start_timer(self.held[self._storage + REVERT_S])  # any message restarts it
        if unit == _METER_UNIT:
            return self._meter_chain | laid_out(at(self._meter, sunspec_meter(seen.grid_w, seen.grid_ok, self.floats)))
        return self._chain | super().words(seen, unit, function)

    def write(self, session: Session, unit: int, address: int, words: list[int]) -> None:
        if unit == _METER_UNIT:
            raise RefusedError(BAD_ADDRESS, "the meter has no settings")
        super().write(session, unit, address, words)

    def window(self, held: Held, solar_kw: float) -> Window:
        _, low_kw, high_kw = self.island(held, solar_kw)
        if _WHOLE * self.plant.battery.soc < held[self._storage + RESERVE]:
            high_kw = min(high_kw, -_RESERVE_CHARGE_KW)
        elif high_kw < 0:
            # It charges from the grid only if allowed, and in steps of 10 W.
            allowed = held[self._storage + GRID_CHARGE]
            high_kw = math.ceil(100 * high_kw - 1e-6) / 100 if allowed else max(high_kw, -solar_kw)
        return Window(0.0, min(low_kw, high_kw), high_kw)

    def island(self, held: Held, solar_kw: float) -> Window:
        mode, own, step_kw = int(held[self._storage + MODE]), self.own_mode(), self.rated_w / 1000 / _WHOLE
        low_kw = -held[self._storage + IN_RATE] * step_kw if mode & _LIMITS_CHARGE else own.min_kw
        high_kw = held[self._storage + OUT_RATE] * step_kw if mode & _LIMITS_DISCHARGE else own.max_kw
        return Window(0.0, low_kw, high_kw)

    def limits_kw(self, held: Held) -> tuple[float, float]:
        limit_kw = held[self._controls + LIMIT] / _WHOLE * self.rated_w / 1000
        return math.inf, limit_kw if held[self._controls + LIMIT_ON] else math.inf

    def accept(self, session: Session, new: dict[int, float]) -> None:
        mode, in_rate, out_rate, revert_s = (
            (self.held | new)[self._storage + offset] for offset in (MODE, IN_RATE, OUT_RATE, REVERT_S)
        )
        if mode == _LIMITS_CHARGE | _LIMITS_DISCHARGE and -in_rate > out_rate:
            raise RefusedError(BAD_VALUE, "the window would be empty")
        self.start_timer(revert_s)

    def expire(self) -> None:
        self.held[self._storage + MODE] = 0

    def set_fault(self, fault: Fault) -> None:
        self._watt_exponent += fault == "rescaled"
        super().set_fault(fault)
