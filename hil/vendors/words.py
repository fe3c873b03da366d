"""Numbers as Modbus registers. This shares no code with the controller's codec, so that each checks the other."""

import struct
from collections.abc import Container, Mapping, Sequence
from typing import Literal, NamedTuple

Kind = Literal["u16", "s16", "u32", "s32", "f32"]
Values = Mapping[int, tuple[Kind, float]]  # by address
_CODES = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}
_RANGES = {"u16": (0, 2**16 - 1), "s16": (-(2**15), 2**15 - 1), "u32": (0, 2**32 - 1), "s32": (-(2**31), 2**31 - 1)}


class Setting(NamedTuple):
    """A writable value. One whose memory no source names counts as flash."""

    owners: float
    allowed: Container[float] | None = None
    kind: Kind = "u16"
    flash: bool = True


def ram(value: float = 0, allowed: Container[float] | None = None, kind: Kind = "u16") -> Setting:
    return Setting(value, allowed, kind, flash=False)


def up_to(most: float) -> range:
    return range(round(most) + 1)


def size(kind: Kind) -> int:
    return 1 if kind.endswith("16") else 2


def to_words(kind: Kind, value: float, low_first: bool = False) -> list[int]:
    """An integer is rounded, and saturates."""
    if kind == "f32":
        words = list(struct.unpack(">2H", struct.pack(">f", value)))
    else:
        least, most = _RANGES[kind]
        whole = round(value)
        whole = least if whole < least else most if whole > most else whole
        words = [whole & 0xFFFF] if most <= 0xFFFF else [whole >> 16 & 0xFFFF, whole & 0xFFFF]
    return words[::-1] if low_first else words


def from_words(kind: Kind, words: Sequence[int], low_first: bool = False) -> float:
    value: float = struct.unpack(_CODES[kind], struct.pack(f">{len(words)}H", *words[:: -1 if low_first else 1]))[0]
    return value


def laid_out(values: Values, low_first: bool = False) -> dict[int, int]:
    return {
        address: word
        for first, (kind, value) in values.items()
        for address, word in enumerate(to_words(kind, value, low_first), first)
    }


def sunspec_chain(models: Sequence[tuple[int, int]], maker: str) -> tuple[dict[int, int], dict[int, int]]:
    """The words of a chain of (model, length) with no point implemented, and where each model last starts."""
    words, starts, address = {40000: 0x5375, 40001: 0x6E53}, {}, 40002
    for model, length in models:
        body = struct.unpack(f">{length}H", maker.encode().ljust(2 * length, b"\0")) if model == 1 else None
        words |= enumerate((model, length, *(body or [0xFFFF] * length)), address)
        starts[model] = address
        address += 2 + length
    return words | {address: 0xFFFF, address + 1: 0}, starts


def at(start: int, values: Values) -> Values:
    return {start + offset: value for offset, value in values.items()}


def sunspec_meter(power_w: float, grid_ok: float, floats: bool = False) -> Values:
    """Model 203 or 213, by offset: voltage, frequency, and power in all and by phase."""
    if floats:
        values = {10: 230 * grid_ok, 12: 230 * grid_ok, 26: 50 * grid_ok, 28: power_w}
        return {key: ("f32", value) for key, value in (values | dict.fromkeys((30, 32, 34), power_w / 3)).items()}
    values = {7: 2300 * grid_ok, 8: 2300 * grid_ok, 15: -1, 16: 5000 * grid_ok, 17: -2, 18: power_w, 22: 0}
    return {key: ("s16", value) for key, value in (values | dict.fromkeys((19, 20, 21), power_w / 3)).items()}
