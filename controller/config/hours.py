"""When a part of the tariff applies: times of day, days, months, dates and public holidays."""

import datetime as dt
import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, model_validator

from controller.config.base import Section, key_error
from controller.files.errors import suggest

HOLIDAY = 7  # follows Monday to Sunday, which are 0 to 6
EVERY_DAY = tuple(range(7))
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)


def _minute_of_day(value: Any) -> int:
    if isinstance(value, dt.time):
        return value.hour * 60 + value.minute
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::00)?", value.strip()) if isinstance(value, str) else None
    if not match or (minute := int(match[1]) * 60 + int(match[2])) > 1440:
        raise ValueError(f'{value!r} is not a time of day; write it like "17:30"')
    return minute


def _number_of(value: Any, names: tuple[str, ...]) -> int | None:
    text = str(value).strip().lower()
    return next((i + 1 for i, name in enumerate(names) if len(text) >= 3 and name.startswith(text)), None)


def _weekday(value: Any) -> int:
    # Numbers are refused: people disagree on whether Monday is 0 or 1.
    if (day := _number_of(value, (*_DAYS, "holidays"))) is None:
        raise ValueError(f'{value!r} is not a day; use names such as "mon", "saturday" or "holiday"')
    return day - 1


def _month(value: Any) -> int:
    month = value if type(value) is int else _number_of(value, _MONTHS)
    if month is None or not 1 <= month <= 12:
        raise ValueError(f'{value!r} is not a month; use 1 to 12, or names such as "jan"')
    return month


class Dates(NamedTuple):
    """A run of dates, both ends included, as the numbers YYYYMMDD, or MMDD for every year."""

    first: int
    last: int

    @property
    def yearly(self) -> bool:
        return self.first < 10_000


def _date_number(text: str) -> int:
    if not re.fullmatch(r"([1-9]\d{3}-)?\d\d-\d\d", text):
        raise ValueError(text)
    dt.date.fromisoformat(text if len(text) > 5 else f"2000-{text}")  # a leap year
    return int(text.replace("-", ""))


def _dates(value: Any) -> Dates:
    first, is_run, last = str(value).partition("..")
    try:
        dates = Dates(_date_number(first.strip()), _date_number((last if is_run else first).strip()))
    except ValueError:
        forms = '"2026-12-25", "12-25" for every year, or "2026-12-24..2026-12-26"'
        raise ValueError(f"{str(value)!r:.60} is not a date; write {forms}") from None
    if dates.yearly != (dates.last < 10_000):
        raise ValueError(f"{value!r} needs a year at both ends, or at neither")
    if not dates.yearly and dates.last < dates.first:
        raise ValueError(f"{value!r} ends before it starts")
    return dates


DateList = tuple[Annotated[Dates, BeforeValidator(_dates)], ...]


def known_region(code: str) -> str:
    """A country, or a country and region such as "AU-NSW", that the `holidays` package covers."""
    import holidays

    country, _, region = code.partition("-")
    try:
        regions = holidays.country_holidays(country.upper()).subdivisions
    except (NotImplementedError, TypeError):
        raise ValueError(f'{code!r:.60} is not a known country; use its ISO code, such as "DK" or "AU-NSW"') from None
    named = {name.upper(): name for name in regions}
    if region and region.upper() not in named:
        raise ValueError(f"{region!r:.60} is not a region of {country}; {suggest(region, regions)}")
    return f"{country.upper()}-{named[region.upper()]}" if region else country.upper()


class Hours(Section):
    """Part of the local calendar, which meets every key given. Times are held as minutes after midnight."""

    start: Annotated[int, BeforeValidator(_minute_of_day)] = 0
    end: Annotated[int, BeforeValidator(_minute_of_day)] = 1440
    days: tuple[Annotated[int, BeforeValidator(_weekday)], ...] = EVERY_DAY
    months: tuple[Annotated[int, BeforeValidator(_month)], ...] = tuple(range(1, 13))
    dates: DateList | None = None

    @model_validator(mode="after")
    def _has_a_date(self) -> Self:
        if self.dates == ():
            raise key_error("dates", "is empty; add a date, or leave the key out")
        return self

    def minutes(self) -> set[int]:
        if self.start < self.end:
            return set(range(self.start, self.end))
        return {*range(self.start, 1440), *range(self.end)}
