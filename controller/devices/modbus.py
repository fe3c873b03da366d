"""Points in Modbus registers."""

from collections.abc import Mapping, Sequence

from controller.config.devices import Device
from controller.config.points import Point
from controller.control.measurement.readings import Reading
from controller.control.ports import DeviceError
from controller.devices import registers
from controller.devices.link import from_raw, summed, to_raw
from controller.devices.modbus_bus import Bus, Refused
from controller.devices.registers import Span
from controller.runtime.clock import Clock

_NO_SUCH_UNIT = (10, 11)  # a gateway's exception codes


def beyond_type(point: Point, raw: float) -> str | None:
    low, high = registers.raw_range(point)
    return None if low <= raw <= high else f"{raw:g} does not fit its {point.type}; check its type and scale"


def read_back(point: Point) -> Point:
    """Where what was written to `point` is read."""
    address = getattr(point, "read_at", None)
    return point if address is None else point.model_copy(update={"address": address})


def span_of(device: Device, point: Point) -> Span:
    unit = device.unit if point.unit is None else point.unit
    return Span(unit, point.table, point.address or 0, registers.width(point))


class ModbusLink:
    def __init__(self, device: Device, bus: Bus, clock: Clock) -> None:
        self._device, self._bus, self._clock = device, bus, clock

    @property
    def session(self) -> int:
        return self._bus.connections

    async def read(self, points: Mapping[str, tuple[Point, ...]]) -> dict[str, Reading]:
        device = self._device
        words: dict[tuple[int, str, int], tuple[int, float]] = {}
        spans = {point: span_of(device, point) for group in points.values() for point in group}
        for block in registers.blocks(spans.values(), device.max_block, device.max_gap):
            # A first time-out ends the poll, so a dead unit costs one time-out and not one a block.
            values, at_s = await self._bus.read(block, device.timeout_s), self._clock.monotonic()
            words |= {(*block[:2], block.address + index): (word, at_s) for index, word in enumerate(values)}
        found = {}
        for point, (unit, table, address, length) in spans.items():
            got = [words[unit, table, address + index] for index in range(length)]
            if (raw := registers.decode(point, [word for word, _ in got])) is not None:
                found[point] = Reading(from_raw(point, raw), got[0][1])
        return summed(points, found)

    async def resolve(self, point: Point, value: float) -> str | None:
        if getattr(point, "write_only", False):
            return beyond_type(point, to_raw(point, value))
        try:
            await self._bus.read(span_of(self._device, read_back(point)), self._device.timeout_s)
        except Refused as refusal:
            # A stored or restored step is read before it is written.
            if refusal.code in _NO_SUCH_UNIT or point.stored or getattr(point, "restore", False):
                raise
            return f"{refusal}; the address is wrong, unless the register is write-only"
        except DeviceError as error:
            return f"{point.where} could not be read ({error}); it may be write-only"
        return beyond_type(point, to_raw(point, value))

    async def write(self, point: Point, value: float) -> None:
        await self.write_block([(point, value)])

    async def write_block(self, values: Sequence[tuple[Point, float]]) -> None:
        """Neighbouring points, in one request."""
        first, device = values[0][0], self._device
        words = [word for point, value in values for word in registers.encode(point, to_raw(point, value))]
        function = getattr(first, "function", None)
        single = len(words) == 1 and (function == 6 if function else device.single_writes)
        await self._bus.write(span_of(device, first)._replace(length=len(words)), words, device.timeout_s, single)
