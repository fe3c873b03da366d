"""Between Windkeep's numbers and the texts, units and ranges of a web device."""

import math
from typing import Any

from controller.config.points import Point, Write
from controller.control.ports import DeviceError
from controller.devices import payload

_KW = {"mW": 1e-6, "W": 0.001, "kW": 1.0, "MW": 1000.0}
# By how a point's name ends: what one of each of Home Assistant's units is in ours.
_UNITS = {
    "_kw": _KW,
    "_ms": {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600, "ft/s": 0.3048},
    "_a": {"A": 1.0, "mA": 0.001},
    "_v": {"V": 1.0, "mV": 0.001},
    "soc": {"%": 0.01},
    "soh": {"%": 0.01},
}


def unit_size(name: str, point: Point, unit: str) -> float:
    """One `unit` in the unit of the point called `name`. With no name, only a power is converted."""
    wanted = next((units for end, units in _UNITS.items() if name.replace(".", "_").endswith(end)), None)
    if point.attribute or point.texts or point.false_when is not None or point.true_when is not None:
        return 1.0
    if unit in (units := wanted or _KW):
        if units[unit] != 1 and math.isclose(abs(point.scale), units[unit]):
            raise DeviceError(f"{point.where} is in {unit}, which is converted already; its scale should be 1 or -1")
        return units[unit]
    # A scale is the owner's own conversion, but -1 alone does not make kWh a power.
    if wanted and not (abs(point.scale) != 1 or (not unit and "scale" in point.model_fields_set)):
        found = f"is in {unit[:12]!r}" if unit else "has no unit"
        raise DeviceError(f"{point.where} {found}, not {' or '.join(wanted)}; choose another entity, or give a scale")
    return 1.0


def raw_of(point: Point, found: Any) -> float | None:
    """None where there is no data."""
    if point.texts:
        word, texts = str(found).strip().lower(), [text.lower() for text in point.texts]
        # Shelly takes "on" and "off", but reports true and false.
        raw = float(texts.index(word)) if word in texts else float(found) if isinstance(found, bool) else None
    else:
        raw = payload.number(found)
    return None if raw in (point.missing or ()) else raw


def age_of(point: Point, document: Any, now_s: float) -> float | None:
    """By the document's own time, which shows up one that its sender had queued. None if that is unreadable."""
    if point.time_path is None:
        return 0.0
    made_s = payload.instant_s(payload.find(document, point.time_path))
    return None if made_s is None else max(now_s - made_s, 0.0)


def text_of(point: Point, raw: float) -> str:
    if isinstance(point, Write) and point.text is not None:
        return point.text
    if not math.isfinite(raw):
        raise DeviceError(f"{point.where} cannot take {raw}")
    if not point.texts:
        whole = "type" in point.model_fields_set and "int" in point.type
        return f"{(math.trunc(round(raw, 6)) if whole else round(raw, 6)) + 0.0:f}".rstrip("0").rstrip(".")
    if raw not in range(len(point.texts)):
        raise DeviceError(f"{point.where} has no text for {raw:g}; its texts stand for 0 to {len(point.texts) - 1}")
    return point.texts[int(raw)]


def fitted(point: Point, raw: float, attributes: dict[str, Any]) -> float:
    """What a number entity takes of `raw`. It only moves towards 0, so it passes no limit that `raw` keeps."""
    low, high, step = (payload.figure(attributes.get(key)) for key in ("min", "max", "step"))
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    taken = min(max(raw, low), high)
    if not math.isfinite(raw) or (taken != raw and (taken * raw <= 0 or abs(taken) > abs(raw))):
        raise DeviceError(f"{point.where} takes {low:g} to {high:g}, not {raw:g}")
    if step and step > 0 and low <= (stepped := math.trunc(round(taken / step, 6)) * step) <= high:
        taken = stepped
    return round(taken, 6) + 0.0
