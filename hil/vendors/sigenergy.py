"""Sigenergy's plant unit. No timer is known, so remote control outlives its controller."""

from controller.control.types import Window
from hil.vendors.base import READ_HOLDING, READ_INPUT, WRITE_MANY, WRITE_ONE, Emulator, Held, Measurements, caps, forced
from hil.vendors.words import Setting, Values, up_to

TARGET_W, REMOTE, MODE, CHARGE_W, DISCHARGE_W = 40001, 40029, 40031, 40032, 40034
PV_LIMIT_W, EXPORT_W, IMPORT_W, FLOOR_PERMILLE = 40036, 40038, 40040, 40048
AC_TARGET, STANDBY, SELF_CONSUME, CHARGES, DISCHARGES = 0, 1, 2, (3, 4), (5, 6)
_NO_LIMIT = 0xFFFFFFFE


class Sigenergy(Emulator):
    units = (247,)
    functions = (READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY)
    reserved = (range(30000, 30088),)

    def owners_settings(self) -> dict[int, Setting]:
        return {
            TARGET_W: Setting(0, None, "s32"),
            REMOTE: Setting(0, (0, 1)),
            MODE: Setting(STANDBY, range(7)),
            CHARGE_W: Setting(int(self.charge_w), up_to(self.rated_w), "u32"),
            DISCHARGE_W: Setting(int(self.discharge_w), up_to(self.rated_w), "u32"),
            PV_LIMIT_W: Setting(_NO_LIMIT, up_to(_NO_LIMIT), "u32"),
            EXPORT_W: Setting(3 * self.rated_w, up_to(_NO_LIMIT), "u32"),
            IMPORT_W: Setting(_NO_LIMIT, up_to(_NO_LIMIT), "u32"),
            FLOOR_PERMILLE: Setting(30, up_to(1000)),
        }

    def readings(self, seen: Measurements, unit: int, function: int) -> Values:
        return {
            30005: ("s32", seen.grid_w),
            30009: ("u16", not seen.grid_ok),
            30014: ("u16", 1000 * seen.soc),
            30035: ("s32", seen.solar_w),
            30037: ("s32", -seen.battery_w),
            30047: ("u32", seen.charge_a * seen.volts),
            30049: ("u32", seen.discharge_a * seen.volts),
            30087: ("u16", 1000 * seen.soh),
        }

    def window(self, held: Held, solar_kw: float) -> Window:
        capped, mode = self.island(held, solar_kw), held[MODE]
        if 1000 * self.plant.battery.soc <= held[FLOOR_PERMILLE]:
            capped = capped._replace(max_kw=0.0)
        if not held[REMOTE] or mode == SELF_CONSUME:
            return capped
        if mode == AC_TARGET:
            return forced(held[TARGET_W] - 1000 * solar_kw, capped)
        return Window.fixed(capped.min_kw if mode in CHARGES else capped.max_kw if mode in DISCHARGES else 0.0)

    def island(self, held: Held, solar_kw: float) -> Window:
        """No source says that an outage lifts the limits of remote control, so here it does not."""
        return caps(held[CHARGE_W], held[DISCHARGE_W]) if held[REMOTE] else self.own_mode()

    def limits_kw(self, held: Held) -> tuple[float, float]:
        return held[EXPORT_W] / 1000, held[PV_LIMIT_W] / 1000
