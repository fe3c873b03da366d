"""The SunSpec register map that a simulated device shows."""

from collections.abc import Mapping

from controller.config import InputError
from controller.config.devices import Device
from controller.config.points import Point
from controller.devices import registers
from controller.devices.sunspec_models import BASES, END, MARKER, Field, alternatives, block_number, field_of, fields

_NAMEPLATE = {"Mn": "Windkeep", "Md": "Simulated plant", "SN": "1"}


def _first(names: str) -> tuple[int, str]:
    model, name = alternatives(names)[0]
    if not field_of(model, name):
        raise InputError(f"SunSpec model {model} has no point {name}")
    return model, name


class SunSpecImage:
    """Has the common model, and the model of each point's first alternative. All else is unimplemented."""

    def __init__(self, config: Device, full_scale_w: float, rated_kw: Mapping[str, float]) -> None:
        self._points = [point for _, point in config.every_point() if point.sunspec]
        self._full_scale_w, self._rated_kw = full_scale_w, rated_kw
        references = [point.percent_of for point in self._points if point.percent_of not in (None, *rated_kw)]
        self._references = [_first(names) for names in references if names]
        names = [(1, "Mn"), *(_first(point.sunspec or "") for point in self._points), *self._references]
        self._fields = {
            model: fields(model, max(block_number(name) for its, name in names if its == model)) for model, _ in names
        }
        self._starts, address = dict[int, int](), BASES[0] + 2
        for model in sorted(self._fields):
            self._starts[model] = address
            address += sum(field.size for field in self._fields[model].values())
        self._end = address
        # Watts as coarse as a 16-bit register needs; tenths for everything else.
        self.watt_exponent = max(len(str(int(10 * full_scale_w / 3.2))) - 5, 0)

    def _exponent(self, field: Field) -> int:
        name = field.scale_factor
        if not isinstance(name, str):
            return name or 0
        return -1 if any(word in name for word in ("Pct", "So", "State", "Rte_")) else self.watt_exponent

    def concrete(self, point: Point) -> Point:
        """The same point as a plain register, under the present scale factors."""
        if not point.sunspec:
            return point
        model, name = _first(point.sunspec)
        field = self._fields[model][name]
        whole_w = 1000 * self._rated_kw.get(point.percent_of or "", 0.0) or self._full_scale_w
        factor = 10.0 ** self._exponent(field) * (whole_w / 100 if point.percent_of else 1)
        place = field.point(self._starts[model])
        keys = {"address": place.address, "type": place.type, "scale": point.scale * factor, "sunspec": None}
        return point.model_copy(update=keys)

    def words(self) -> dict[int, int]:
        """Every register that is not one of the device's live points."""
        words = dict(enumerate(MARKER, BASES[0])) | {self._end: END, self._end + 1: 0}
        for model, start in self._starts.items():
            known = self._fields[model]
            values = {"ID": model, "L": sum(field.size for field in known.values()) - 2}
            values |= {f.scale_factor: self._exponent(f) for f in known.values() if isinstance(f.scale_factor, str)}
            for name, field in known.items():
                if (model, name) in self._references:
                    values[name] = round(self._full_scale_w / 10 ** self._exponent(field))
                words |= enumerate(_encoded(field, values.get(name), _NAMEPLATE.get(name, "")), start + field.offset)
        for point in map(self.concrete, self._points):
            words |= enumerate(registers.encode(point, 0), point.address or 0)
        return words


def _encoded(field: Field, value: float | None, text: str) -> list[int]:
    if field.type == "string":
        data = text.encode().ljust(2 * field.size, b"\0")
        return [int.from_bytes(data[index : index + 2]) for index in range(0, len(data), 2)]
    if value is not None:
        return registers.encode(field.point(), value)
    if field.type.startswith("acc"):
        return [0] * field.size
    first = 0x7FC0 if field.type.startswith("float") else 0x8000 if field.point().type.startswith("int") else None
    return [0xFFFF] * field.size if first is None else [first] + [0] * (field.size - 1)
