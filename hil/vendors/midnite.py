"""A MidNite Classic on a turbine. It ignores writes until a connection has given it its own serial number."""

import math

from hil.vendors.base import Emulator, Measurements, Session
from hil.vendors.words import Setting, Values, ram

LIMIT_DECIAMPS, MODE, AUXILIARY, UNLOCK, SERIAL = 4147, 4163, 4164, 20491, 28672
_SERIAL_NUMBER, _WIND_ON, _BULK, _MOST_DECIAMPS = 0x0001_2345, 5, 4, 960


class MidNite(Emulator):
    units = range(256)
    low_first = True
    one_client = True
    reserved = (range(4100, 4400),)

    def owners_settings(self) -> dict[int, Setting]:
        # Its EEPROM is written only on request.
        return {LIMIT_DECIAMPS: ram(_MOST_DECIAMPS), MODE: ram(_WIND_ON), AUXILIARY: ram(), UNLOCK: ram(kind="u32")}

    def readings(self, seen: Measurements, unit: int, function: int) -> Values:
        return {
            4114: ("s16", 10 * seen.volts),
            4115: ("u16", 1100 * (seen.wind_w > 20)),
            4116: ("s16", 10 * max(seen.wind_w, 0) / seen.volts),
            4118: ("u16", seen.wind_w),
            4119: ("u16", _BULK << 8 if seen.wind_w > 20 else 0),
            4372: ("u16", 100 * seen.soc),
            SERIAL: ("u32", _SERIAL_NUMBER),
        }

    def accept(self, session: Session, new: dict[int, float]) -> None:
        if UNLOCK in new:
            session.unlocked = new.pop(UNLOCK) == _SERIAL_NUMBER
        elif not session.unlocked:
            self.refusals["a write was lost: this connection is locked"] += 1
            new.clear()

    def obey(self, dead_time_s: float) -> None:
        limit = self.held[LIMIT_DECIAMPS] * (int(self.held[MODE]) & 1)
        self.plant.limits_kw["wind"] = math.inf if limit >= _MOST_DECIAMPS else limit * self._seen.volts / 10_000
