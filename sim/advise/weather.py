"""Wind and sunshine, from a file or from Open-Meteo's archive."""

import asyncio
import datetime as dt
from dataclasses import dataclass
from urllib.parse import urlencode

import numpy as np

from controller.config import InputError
from controller.config.data import DataFile, ReadOptions
from controller.feeds.download import download
from controller.feeds.failure import FeedError
from controller.feeds.services import IRRADIANCE
from controller.files.formats import read_tables
from controller.files.table import FEED_LIMITS, FILE_LIMITS, mentions
from controller.files.text import decode, read_bytes
from controller.model.calendar import DAY_S, HOUR_S
from controller.series import Finding, Series
from controller.series.read import Context, Reader

ARCHIVE_URL = "https://archive-api.open-meteo.com"
_ARCHIVE_LAG = dt.timedelta(days=7)
_TIMEOUT_S = 60.0
_EPW_HEADER_LINES, _EPW_GLOBAL, _EPW_MISSING = 8, 13, 9999.0


@dataclass(frozen=True, eq=False)
class Weather:
    wind: Finding
    sun_w_m2: Series | None  # on level ground
    place: tuple[float, float] | None


def fetched(place: tuple[float, float], url: str, hub_m: float, today: dt.date) -> Weather:
    """The last whole calendar year."""
    year = (today - _ARCHIVE_LAG).year - 1
    query = {
        "latitude": place[0],
        "longitude": place[1],
        "start_date": f"{year}-01-01",
        "end_date": f"{year}-12-31",
        "hourly": f"wind_speed_10m,wind_speed_100m,{IRRADIANCE}",
        "wind_speed_unit": "ms",
        "timeformat": "unixtime",
    }
    try:
        pages = asyncio.run(download(f"{url.rstrip('/')}/v1/archive?{urlencode(query, safe=',')}", None, _TIMEOUT_S))
    except FeedError as error:
        raise InputError(f"no weather history: {error}; try again, or give --weather FILE") from None
    reader = Reader(read_tables(pages[0], f"Open-Meteo, {year}", FEED_LIMITS), Context(dt.UTC, hub_m))
    options = ReadOptions(gaps="skip")
    return Weather(reader.read("wind_speed", options), _sun(reader, options), place)


def from_file(source: DataFile, context: Context, place: tuple[float, float] | None) -> Weather:
    reader, options = Reader.of_file(source.file, context), source.model_copy(update={"gaps": "skip"})
    wind = reader.read("wind_speed", options)
    rows = decode(read_bytes(source.file, FILE_LIMITS.max_bytes), wind.origin) if wind.typical_year else ""
    if rows.upper().startswith("LOCATION,"):
        return _epw(wind, [line.split(",") for line in rows.splitlines() if line.strip()], place)
    timing = options.model_dump(include={"timezone", "stamps", "date_order", "decimal", "gaps"})
    return Weather(wind, _sun(reader, ReadOptions(**timing)), place)


def _sun(reader: Reader, options: ReadOptions) -> Series | None:
    names = [name for table in reader.tables for name in table.names]
    if not any(mentions(name, r"shortwave|ghi|global\w*") for name in names):
        return None
    if any(name.startswith(IRRADIANCE) for name in names):
        # Open-Meteo's value is the mean of the hour that ends at its stamp.
        options = options.model_copy(update={"stamps": "end"})
    return reader.read("irradiance", options).series


def _epw(wind: Finding, rows: list[list[str]], place: tuple[float, float] | None) -> Weather:
    """An EPW file also gives its place and its sunshine. Its first row is the wind's first day."""
    body = rows[_EPW_HEADER_LINES:]
    try:
        place = place or (float(rows[0][6]), float(rows[0][7]))
        sun = np.array([float(row[_EPW_GLOBAL]) for row in body])
    except (ValueError, IndexError):
        raise InputError(f"{wind.origin}: its place or its global radiation is not a number") from None
    in_step = abs(wind.series.end_s - wind.series.start_s - len(sun) * HOUR_S) < DAY_S / 48
    sun = np.where(sun < _EPW_MISSING, sun, np.nan)
    usable = in_step and (sun > 0).any()
    return Weather(wind, Series.regular(wind.series.start_s, HOUR_S, sun) if usable else None, place)
