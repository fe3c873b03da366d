"""Numbers to and from Modbus registers."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.config.points import Point

_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}


def width(point: Point) -> int:
    return struct.calcsize(">" + _FORMATS[point.type]) // 2


def raw_range(point: Point) -> tuple[float, float]:
    bits = 16 * width(point)
    if point.type.startswith("float"):
        return -3e38, 3e38
    return (0, 2**bits - 1) if point.type.startswith("u") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def sentinels(point: Point) -> tuple[float, ...]:
    """Raw values that mean "no data": the point's own, or else the ones most makers use."""
    if point.missing is not None:
        return point.missing
    low, high = raw_range(point)
    return (low or high,)


def _ordered(point: Point, words: Sequence[int]) -> list[int]:
    """Between wire order and big-endian; it is its own inverse."""
    if point.byte_order == "little":
        words = [(word & 0xFF) << 8 | word >> 8 for word in words]
    return list(words[::-1] if point.word_order == "little" else words)


def decode(point: Point, words: Sequence[int]) -> float | None:
    """The raw number, or None where the device says it has none."""
    raw: float = struct.unpack(">" + _FORMATS[point.type], struct.pack(f">{len(words)}H", *_ordered(point, words)))[0]
    return raw if math.isfinite(raw) and raw not in sentinels(point) else None


def encode(point: Point, raw: float) -> list[int]:
    """Round to the type. A number too large for it is held at the type's limit, never wrapped."""
    low, high = raw_range(point)
    # The lowest signed value means "no data" to most devices.
    low = max(low, -high)
    raw = min(max(raw if point.type.startswith("float") else round(raw), low), high)
    return _ordered(point, struct.unpack(f">{width(point)}H", struct.pack(">" + _FORMATS[point.type], raw)))


class Span(NamedTuple):
    unit: int
    table: str
    address: int
    length: int


def blocks(spans: Iterable[Span], max_length: int, max_gap: int) -> list[Span]:
    """Join neighbouring spans into as few requests as the device allows."""
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and (last := joined[-1])[:2] == span[:2]:
            length = max(last.length, span.address + span.length - last.address)
            if span.address <= last.address + last.length + max_gap and length <= max_length:
                joined[-1] = last._replace(length=length)
                continue
        joined.append(span)
    return joined
