"""The site file's tariff."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from controller.config.base import FilePath, NonNegative, Section, key_error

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
    if (day := _number_of(value, _DAYS)) is None:
        raise ValueError(f'{value!r} is not a day; use names such as "mon" or "saturday"')
    return day - 1


def _month(value: Any) -> int:
    month = value if type(value) is int else _number_of(value, _MONTHS)
    if month is None or not 1 <= month <= 12:
        raise ValueError(f'{value!r} is not a month; use 1 to 12, or names such as "jan"')
    return month


class Period(Section):
    """Prices for part of the local day. Times are held as minutes after midnight."""

    start: Annotated[int, BeforeValidator(_minute_of_day)] = 0
    end: Annotated[int, BeforeValidator(_minute_of_day)] = 1440
    days: tuple[Annotated[int, BeforeValidator(_weekday)], ...] = tuple(range(7))
    months: tuple[Annotated[int, BeforeValidator(_month)], ...] = tuple(range(1, 13))
    buy: float | None = None
    sell: float | None = None

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.buy is None and self.sell is None:
            raise key_error("buy", "a period needs buy, sell or both; add one")
        return self


class Tariff(Section):
    buy: float
    sell: float = 0.0
    periods: tuple[Period, ...] = ()
    prices_file: FilePath | None = None
    netting_minutes: Literal[15, 30, 60] | None = None
    demand_charge_per_kw: NonNegative = 0.0
