"""One cycle's frozen view of the plant."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controller.config.devices import POWERS

# load = wind + battery + grid
_SIGN = {"wind_kw": 1.0, "battery_kw": 1.0, "grid_kw": 1.0, "load_kw": -1.0}
_OPTIONAL = ("soh", "wind_speed_ms")


@dataclass(frozen=True, slots=True)
class Snapshot:
    time_s: float
    soc: float
    wind_kw: float
    load_kw: float
    battery_kw: float = 0.0
    max_charge_kw: float = math.inf  # the BMS's own limits
    max_discharge_kw: float = math.inf
    # Load or wind was derived from the battery's own power, so the setpoint feeds back into it.
    fed_back: bool = False
    # How far the SOC should have moved since its reading last changed.
    soc_drift: float = 0.0
    # The wind available over the last quarter of an hour or so, if that differs from `wind_kw`.
    steady_wind_kw: float | None = None

    @property
    def net_kw(self) -> float:
        return self.load_kw - self.wind_kw


def imbalance_kw(values: Mapping[str, float]) -> float:
    """Sources minus load, over the powers that are there."""
    return sum(sign * values[name] for name, sign in _SIGN.items() if name in values)


def with_derived(values: Mapping[str, float]) -> dict[str, float]:
    """The values, with the fourth power filled in where three are there."""
    absent = [name for name in _SIGN if name not in values]
    return {**values, absent[0]: -_SIGN[absent[0]] * imbalance_kw(values)} if len(absent) == 1 else dict(values)


def freeze(
    time_s: float, values: Mapping[str, float], lacking: Mapping[str, str], soc_drift: float = 0.0
) -> Snapshot | str:
    """The snapshot, or the reason why the plant cannot be controlled now."""
    known = with_derived(values)
    reasons = [reason for name, reason in lacking.items() if name not in known and name not in _OPTIONAL]
    if reasons:
        return "; ".join(reasons)
    if not known.get("battery_ok", 1.0):
        return "the battery reports a fault"

    def bms_limit_kw(direction: str) -> float:
        by_current = known.get(f"max_{direction}_a", math.inf) * known.get("battery_v", 1.0) / 1000
        return min(known.get(f"max_{direction}_kw", math.inf), by_current)

    return Snapshot(
        time_s,
        min(known["soc"], 1.0),
        known["wind_kw"],
        known["load_kw"],
        known["battery_kw"],
        bms_limit_kw("charge"),
        bms_limit_kw("discharge"),
        fed_back="load_kw" not in values or "wind_kw" not in values,
        soc_drift=soc_drift,
    )
