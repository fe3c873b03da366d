"""The devices at one Modbus address: vendors' emulators, and plain twins beside them."""

import asyncio
from collections.abc import Sequence

from controller.config.base import BUNDLED, read_toml
from controller.devices import registers
from controller.devices.modbus import span_of
from controller.runtime.clock import Clock
from hil.modbus_server import SLOW, Unit, spans_of
from hil.twin import Twin
from hil.vendors.base import BAD_ADDRESS, READ_INPUT, Emulator, RefusedError, Session, parsed, read_reply


def _own_points(emulator: Emulator) -> Twin | None:
    """A twin for what the site file adds to the profile, such as a turbine's meter on the inverter's bus."""
    config, profile = emulator.config, read_toml(BUNDLED / "profiles" / f"{emulator.config.profile}.toml")
    profile.pop("about", None)
    own = {name: points for name, points in config.points.items() if repr(name) not in repr(profile)}
    if not own:
        return None
    bare = type(config).model_construct(protocol=config.protocol, points=own, unit=config.unit, profile=config.profile)
    return Twin(bare, emulator.plant, emulator.clock)


class Line:
    def __init__(self, devices: Sequence[Twin | Emulator], clock: Clock) -> None:
        self.config, self._clock = devices[0].config, clock
        self._emulators = [device for device in devices if isinstance(device, Emulator)]
        self._own = {emulator: twin for emulator in self._emulators if (twin := _own_points(emulator))}
        self._twins = [device for device in devices if isinstance(device, Twin)]
        self._memory: dict[tuple[int, str], tuple[Unit, list[int]]] = {}
        self.one_client = any(emulator.one_client for emulator in self._emulators)

    def session(self) -> Session:
        return Session(self._clock.monotonic())

    def turned_away(self) -> None:
        for emulator in self._emulators:
            emulator.refusals["a second client"] += 1

    async def answer(self, session: Session, unit: int, request: bytes) -> bytes | None:
        emulator = next((each for each in self._emulators if unit in each.units), None)
        # A device of the site file's own takes its unit, unless that is the emulator's main one.
        twins = [twin for twin in self._twins if any(span.unit == unit for span in spans_of(twin))]
        if twins and (emulator is None or unit != emulator.config.unit or _covered(twins, unit, request)):
            return await self._plain(twins, unit, request)
        emulator = emulator or next(iter(self._emulators), None)
        if emulator is None or emulator.fault == "silent":
            return None
        if emulator.fault == "slow":
            await asyncio.sleep(SLOW * emulator.config.timeout_s)
        extra = dict[int, int]()
        if own := self._own.get(emulator):
            if _covered([own], unit, request):
                return await self._plain([own], unit, request)
            for point, raw in own.raw_values().items():
                if (span := span_of(own.config, point))[:2] == (unit, _table(request)):
                    extra.update(enumerate(registers.encode(point, raw), span.address))
        return emulator.answer(session, unit, request, extra)

    async def _plain(self, twins: list[Twin], unit: int, request: bytes) -> bytes | None:
        if any(twin.fault == "silent" for twin in twins):
            return None
        function = request[0]
        if not _covered(twins, unit, request):
            return bytes([function | 0x80, BAD_ADDRESS])
        address, count, values = parsed(request)
        if (key := (id(twins[0]), f"{unit} {_table(request)}")) not in self._memory:
            self._memory[key] = Unit(unit, twins), [0] * 65536
        server, memory = self._memory[key]
        await server.serve(function, 0, address, count, memory, values)
        return request[:5] if values else read_reply(function, memory[address : address + count])


def _table(request: bytes) -> str:
    return "input" if request[0] == READ_INPUT else "holding"


def _covered(twins: list[Twin], unit: int, request: bytes) -> bool:
    try:
        address, count, _ = parsed(request)
    except RefusedError:
        return False
    return count <= 125 and any(
        span[:2] == (unit, _table(request)) and span.address <= address <= span.address + span.length - count
        for span in registers.blocks((span for twin in twins for span in spans_of(twin)), 65536, 0)
    )
