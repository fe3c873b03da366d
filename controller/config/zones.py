"""Time zones as users name them."""

import datetime as dt
import re
from functools import cache
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator

from controller.files.errors import InputError


@cache
def zone_named(name: str) -> dt.tzinfo:
    """An IANA name, or a fixed offset such as UTC+1 or -05:30."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip(), re.IGNORECASE):
        offset = dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return dt.timezone(offset if fixed[1] == "+" else -offset)
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (KeyError, ValueError, OSError):
        city = name.rsplit("/")[-1].lower().replace(" ", "_")
        near = sorted(zone for zone in available_timezones() if zone.lower().endswith("/" + city))
        example = near[0] if near else "Europe/Berlin"
        raise InputError(f"{name!r} is not a time zone; use a name such as {example!r}") from None


def known_zone(name: str) -> str:
    zone_named(name)
    return name


ZoneName = Annotated[str, AfterValidator(known_zone)]
