"""Formats with rules of their own, each turned into a plain table whose names state meaning and unit.

To add one, write a module whose `read` gives None for any other text, and list it in `_READERS`.
"""

from controller.files.known import entsoe, knmi, ndbc, nem12, ninja, pvgis, toa5
from controller.files.table import Limits, Table

__all__: list[str] = []

_READERS = (entsoe.read, nem12.read, toa5.read, knmi.read, ndbc.read, pvgis.read, ninja.read)


def known_tables(text: str, origin: str, limits: Limits) -> list[Table] | None:
    """None if the text is in none of these formats."""
    return next((tables for read in _READERS if (tables := read(text, origin, limits))), None)
