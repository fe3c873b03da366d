"""Device profiles: data files that supply a device's points and sequences."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from controller.config.base import locate, read_toml
from controller.config.sources import SOURCES
from controller.files.errors import InputError

_METERED = ("grid", *SOURCES, "load", "battery")


def with_profile(device: dict[str, Any], place: str, folder: Path, given: Collection[str] = ()) -> dict[str, Any]:
    """The device's table laid over its profile's. `place` prefixes errors.

    A profile's optional point gives way to one of the same name that the site file has `given` on any device.
    """
    try:
        profile = read_toml(locate(str(device["profile"]), "profiles", folder))
    except InputError as error:
        raise InputError(f"{place}.profile: {error}") from None
    profile.pop("about", None)
    own = dict(device)
    measures, invert, prefix = own.pop("measures", None), own.pop("invert", False), own.pop("prefix", None)
    points, own_points = profile.get("points", {}), own.get("points", {})
    if not (isinstance(points, dict) and isinstance(own_points, dict)):
        raise InputError(f"{place}.points: should be a table of keys, here and in the profile")
    for name in given:
        if isinstance(points.get(name), dict) and points[name].get("optional"):
            del points[name]
    if "power_kw" in points:
        if measures not in _METERED:
            raise InputError(f"{place}.measures: say what this meter measures: one of {', '.join(_METERED)}")
        if not isinstance(invert, bool):
            raise InputError(f"{place}.invert: should be true or false")
        # A meter counts consumption as positive; sources and the battery count the other way.
        sign = (-1 if measures in (*SOURCES, "battery") else 1) * (-1 if invert else 1)
        points[f"{measures}_kw"] = _signed(points.pop("power_kw"), sign)
    elif measures or invert:
        raise InputError(f"{place}: measures and invert are for meter profiles; change the point's scale instead")
    if "{prefix}" in repr(profile) and not isinstance(prefix, str):
        raise InputError(f"{place}.prefix: is required by this profile; give the device's MQTT topic prefix")
    profile = _filled(profile, prefix or "")
    # A point given as false drops the profile's.
    points = {name: point for name, point in {**profile.get("points", {}), **own_points}.items() if point is not False}
    return {**profile, **own, "points": points}


def _signed(point: Any, sign: int) -> Any:
    if isinstance(point, list):
        return [_signed(part, sign) for part in point]
    if isinstance(point, dict) and isinstance(point.get("scale", 1), int | float):
        return {**point, "scale": sign * point.get("scale", 1)}
    return point


def _filled(value: Any, prefix: str) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item, prefix) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, prefix) for item in value]
    return value.replace("{prefix}", prefix) if isinstance(value, str) else value
