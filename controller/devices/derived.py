"""Readings that are worked out from several numbers, on any link."""

from collections.abc import Mapping

from controller.config.points import Point
from controller.control.measurement.readings import Reading
from controller.devices.link import Link


async def read_derived(link: Link, points: Mapping[str, tuple[Point, ...]]) -> dict[str, Reading]:
    """As `link.read`, with products, signs from a status, and stand-ins for parts that have no data."""
    derived = {name: group for name, group in points.items() if not _is_a_sum(group)}
    keys = {part: part.where for group in derived.values() for point in group for part in (point, *point.factors)}
    keys = {part: f"{where} ({index})" for index, (part, where) in enumerate(keys.items())}
    plain = {name: group for name, group in points.items() if name not in derived}
    got = await link.read(plain | {key: (part,) for part, key in keys.items()})
    parts = {part: got.pop(key) for part, key in keys.items() if key in got}
    for name, group in derived.items():
        terms = [_term(point, parts) for point in group]
        times_s = [parts[part].at_s for point in group for part in (point, *point.factors) if part in parts]
        if times_s and None not in terms:
            got[name] = Reading(sum(term or 0.0 for term in terms), min(times_s))
    return got


def _is_a_sum(group: tuple[Point, ...]) -> bool:
    one_kind = len({point.sunspec is None for point in group}) == 1
    return one_kind and not any(point.factors or point.when_missing is not None for point in group)


def _term(point: Point, parts: Mapping[Point, Reading]) -> float | None:
    if any(part not in parts for part in (point, *point.factors)):
        return point.when_missing
    value = parts[point].value * (parts[point.times].value if point.times else 1.0)
    if point.negative_when:
        return -abs(value) if parts[point.negative_when].value else abs(value)
    return value
