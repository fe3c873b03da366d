"""Points named by SunSpec model: found by discovery, and scaled by factors read along with them."""

from collections.abc import Mapping

from controller.config import Site
from controller.config.devices import Device
from controller.config.points import Point
from controller.control.clock import Clock
from controller.control.ports import DeviceError
from controller.control.readings import Reading
from controller.devices import registers
from controller.devices.link import from_raw, to_raw
from controller.devices.modbus import ModbusLink, beyond_type
from controller.devices.modbus_bus import Bus, Refused
from controller.devices.registers import Span
from controller.devices.sunspec_models import BASES, END, MARKER, Field, alternatives, fields

_MAX_MODELS = 200
# What an optional point reads as on a device that lacks it: no limit, and no fault.
_WHEN_ABSENT = {"max_charge_kw": 1e9, "max_discharge_kw": 1e9, "grid_ok": 1.0, "battery_ok": 1.0}


def ratings_kw(site: Site) -> dict[str, float]:
    """What 100 % is to each source's inverter, by the name that `percent_of` may end in."""
    return {"turbine": site.turbine.peak_kw, "solar": site.solar.inverter_kw or site.solar.peak_kw}


def _raw(field: Field, words: list[int]) -> float | None:
    return registers.decode(field.point(), words[field.offset : field.offset + field.size])


def _factor(model: int, field: Field, words: list[int]) -> float | None:
    given = field.scale_factor
    exponent = _raw(fields(model)[given], words) if isinstance(given, str) else given or 0
    return 10.0**exponent if exponent is not None and abs(exponent) <= 10 else None


def _value(model: int, field: Field, words: list[int]) -> float | None:
    raw, factor = _raw(field, words), _factor(model, field, words)
    return None if raw is None or factor is None else raw * factor


def _reach(model: int, field: Field) -> int:
    """How many of the model's registers hold the point and its scale factor."""
    factor = fields(model)[field.scale_factor].offset + 1 if isinstance(field.scale_factor, str) else 0
    return max(field.offset + field.size, factor)


class SunSpecLink(ModbusLink):
    """Plain register points may be mixed in."""

    def __init__(self, device: Device, bus: Bus, clock: Clock, rated_kw: Mapping[str, float]) -> None:
        super().__init__(device, bus, clock)
        self._rated_kw = rated_kw
        self._models: dict[int, tuple[int, int]] = {}  # address and length
        self._found: dict[str, tuple[int, Field] | None] = {}
        self._discovered_in: int | None = None

    async def read(self, points: Mapping[str, tuple[Point, ...]]) -> dict[str, Reading]:
        readings = await super().read({name: group for name, group in points.items() if not group[0].sunspec})
        places, lengths = {}, dict[int, int]()
        for name, group in points.items():
            found = [await self._find(point.sunspec, point.optional) for point in group if point.sunspec]
            if None in found and name in _WHEN_ABSENT:
                readings[name] = Reading(_WHEN_ABSENT[name], self._clock.monotonic())
            elif found and None not in found:
                places[name] = [place for place in found if place]
                for model, field in places[name]:
                    lengths[model] = max(lengths.get(model, 0), _reach(model, field))
        at_s = self._clock.monotonic()
        words = {model: await self._read_model(model, length) for model, length in lengths.items()}
        for name, group_places in places.items():
            values = [_value(model, field, words[model]) for model, field in group_places]
            if None not in values:
                parts = (from_raw(point, value or 0.0) for point, value in zip(points[name], values, strict=False))
                readings[name] = Reading(sum(parts), at_s)
        return readings

    async def write(self, point: Point, value: float) -> None:
        if not point.sunspec:
            return await super().write(point, value)
        if target := await self._target(point, value):
            await super().write(*target)
        return None

    async def resolve(self, point: Point, value: float) -> str | None:
        if not point.sunspec:
            return await super().resolve(point, value)
        if (target := await self._target(point, value)) is None:
            return None
        register, raw = target
        if await super().read({"present": (register,)}):
            return beyond_type(register, raw)
        blank = f'{point.sunspec} reads "not implemented"'
        if point.stored or getattr(point, "restore", False):
            raise DeviceError(blank)
        return f"{blank}, though some devices say so until it is first written"

    async def _target(self, point: Point, value: float) -> tuple[Point, float] | None:
        """The register and the raw number that a write comes to. None for an optional point that is absent."""
        if (place := await self._find(point.sunspec or "", point.optional, writing=True)) is None:
            return None
        (model, field), wanted = place, to_raw(point, value)
        if point.percent_of:
            wanted = min(max(100 * wanted / await self._full_scale_w(point.percent_of), -100.0), 100.0)
        factor = _factor(
            model, field, await self._read_model(model, _reach(model, field)) if field.scale_factor else []
        )
        if factor is None:
            raise DeviceError(f"the scale factor of {point.sunspec} is not available")
        return field.point(self._models[model][0]), wanted / factor

    async def identity(self) -> str:
        """Maker, model and SunSpec models, for the owner to read."""
        await self._discover()
        words = await self._read_model(1, 34) if 1 in self._models else []
        text = b"".join(word.to_bytes(2) for word in words[2:]).replace(b"\0", b" ").decode(errors="replace")
        return (
            f"{' '.join(''.join(filter(str.isprintable, text)).split())} (SunSpec {', '.join(map(str, self._models))})"
        )

    async def _full_scale_w(self, names: str) -> float:
        last = names.rpartition("|")[2]
        place, watts = await self._find(names, optional=last in self._rated_kw), 1000 * self._rated_kw.get(last, 0.0)
        if place:
            watts = _value(*place, await self._read_model(place[0], _reach(*place))) or 0.0
        if watts <= 0:
            raise DeviceError(f"{names} is not available, so a percentage cannot be worked out")
        return watts

    async def _find(self, names: str, optional: bool, writing: bool = False) -> tuple[int, Field] | None:
        """The first of the alternatives that the device implements."""
        await self._discover()
        if names not in self._found:
            present = [
                (model, field)
                for model, name in alternatives(names)
                if model in self._models and (field := fields(model).get(name))
                if _reach(model, field) <= self._models[model][1] + 2
            ]
            for place in present:
                if _value(*place, await self._read_model(place[0], _reach(*place))) is not None:
                    self._found[names] = place
                    break
            else:
                # A point to be written may be blank until then; one to be read is looked for again.
                if present and not optional and not writing:
                    return present[0]
                self._found[names] = present[0] if present and not optional else None
        if self._found[names] is None and not optional:
            raise DeviceError(
                f"it has no {names.replace('|', ' or ')}; its models are {', '.join(map(str, self._models))}"
            )
        return self._found[names]

    async def _registers(self, address: int, length: int) -> list[int]:
        return await self._bus.read(Span(self._device.unit, "holding", address, length), self._device.timeout_s)

    async def _read_model(self, model: int, length: int) -> list[int]:
        """From the model's ID on, in one request, so that values and scale factors agree."""
        if length > self._device.max_block:
            raise DeviceError(f"model {model} needs {length} registers in one request, more than max_block")
        try:
            words = await self._registers(self._models[model][0], length)
        except Refused:
            self._discovered_in = None
            raise
        if words[0] != model:
            self._discovered_in = None
            raise DeviceError(f"SunSpec model {model} has moved")
        return words

    async def _discover(self) -> None:
        if self._discovered_in == self.session:
            return
        models, address = dict[int, tuple[int, int]](), await self._base() + 2
        for _ in range(_MAX_MODELS):
            # The ID alone: some devices give no length after the last one.
            try:
                model = (await self._registers(address, 1))[0]
            except Refused as refusal:
                if refusal.code != 2:
                    raise
                break
            if model in (END, 0):
                break
            length = (await self._registers(address + 1, 1))[0]
            models.setdefault(model, (address, length))
            if (address := address + 2 + length) > 65534:
                break
        self._models, self._found, self._discovered_in = models, {}, self.session if models else None

    async def _base(self) -> int:
        for base in BASES:
            try:
                if await self._registers(base, 2) == MARKER:
                    return base
            except Refused as refusal:
                if refusal.code not in (2, 3):
                    raise
        raise DeviceError(
            f"unit {self._device.unit} has no SunSpec marker; check the unit, and that SunSpec is switched on"
        )
