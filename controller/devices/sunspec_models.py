"""Where SunSpec points lie, from the model definitions that pysunspec2 ships."""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from controller.config.points import Point

MARKER = [0x5375, 0x6E53]
BASES = (40000, 0, 50000)
END = 0xFFFF
_NUMBERS = {"sunssf": "int16", "count": "uint16", "pad": "int16"}


class Field(NamedTuple):
    offset: int  # from the model's ID register
    size: int
    type: str
    scale_factor: str | int | None

    def point(self, model_address: int = 0) -> Point:
        """How its registers are decoded. Every type but the accumulators has the usual sentinel."""
        kind = _NUMBERS.get(self.type, self.type)
        kind = kind if kind.startswith(("int", "float")) else f"uint{16 * self.size}"
        missing = (0.0,) if self.type.startswith("acc") else None
        return Point.model_construct(address=model_address + self.offset, type=kind, missing=missing)  # type: ignore[arg-type]


@cache
def fields(model: int) -> dict[str, Field]:
    """A model's points, with those of its groups that do not repeat. Empty if it is unknown."""
    path = files("sunspec2") / "models" / "json" / f"model_{model}.json"
    if not path.is_file():
        return {}
    group, found, offset = json.loads(path.read_text(encoding="utf-8"))["group"], {}, 0
    for prefix, part in [("", group), *((f"{inner['name']}_", inner) for inner in group.get("groups", []))]:
        if "count" in part:
            break
        for point in part.get("points", []):
            found[prefix + point["name"]] = Field(offset, point["size"], point["type"], point.get("sf"))
            offset += point["size"]
    return found


def alternatives(names: str) -> list[tuple[int, str]]:
    """`713.SoC|802.SoC` as pairs of model and point."""
    return [(int(model), name) for model, _, name in (part.partition(".") for part in names.split("|")) if name]
