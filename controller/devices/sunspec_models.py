"""Where SunSpec points lie, from the model definitions that pysunspec2 ships."""

import json
import re
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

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
def _definition(model: int) -> dict[str, Any]:
    path = files("sunspec2") / "models" / "json" / f"model_{model}.json"
    return json.loads(path.read_text(encoding="utf-8"))["group"] if path.is_file() else {}


@cache
def fields(model: int, repeats: int = 0) -> dict[str, Field]:
    """A model's points, with that many of its repeating block, as `module1_DCW`. Empty if it is unknown."""
    group, found, offset = _definition(model), {}, 0
    parts = [("", group)]
    for inner in group.get("groups", []):
        if "count" in inner:
            # A block that holds blocks of its own has no fixed length.
            parts += [(f"{inner['name']}{n + 1}_", inner) for n in range(0 if "groups" in inner else repeats)]
            break
        parts.append((f"{inner['name']}_", inner))
    for prefix, part in parts:
        own = {point["name"] for point in part.get("points", [])}
        for point in part.get("points", []):
            factor = prefix + point["sf"] if point.get("sf") in own else point.get("sf")
            found[prefix + point["name"]] = Field(offset, point["size"], point["type"], factor)
            offset += point["size"]
    return found


def block_number(name: str) -> int:
    """3 for `module3_DCW`, and 0 for a name without a number."""
    match = re.match(r"[A-Za-z_-]+?(\d{1,2})_", name)
    return int(match[1]) if match else 0


def field_of(model: int, name: str) -> Field | None:
    return fields(model, block_number(name)).get(name)


def alternatives(names: str) -> list[tuple[int, str]]:
    """`713.SoC|802.SoC` as pairs of model and point."""
    return [(int(model), name) for model, _, name in (part.partition(".") for part in names.split("|")) if name]
