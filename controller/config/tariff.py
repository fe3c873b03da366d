"""The site file's tariff."""

from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.config.base import FilePath, NonNegative, Positive, Section, key_error
from controller.config.hours import HOLIDAY, DateList, Hours, known_region


class Period(Hours):
    """Prices, and fees on published prices, for part of the local calendar."""

    buy: float | None = None
    sell: float | None = None
    buy_fee: float | None = None
    sell_fee: float | None = None

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if all(price is None for price in (self.buy, self.sell, self.buy_fee, self.sell_fee)):
            raise key_error("buy", "a period needs buy, sell, buy_fee or sell_fee; add one")
        return self


class Tier(Hours):
    """Another price once `after_kwh` has been bought, or sold, in these hours of a day or month."""

    after_kwh: Positive
    per: Literal["day", "month"]
    buy: float | None = None
    sell: float | None = None
    buy_extra: float | None = None
    sell_extra: float | None = None

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if sum(price is not None for price in (self.buy, self.sell, self.buy_extra, self.sell_extra)) != 1:
            raise key_error("buy", "a tier needs exactly one of buy, sell, buy_extra and sell_extra")
        return self

    @property
    def side(self) -> int:
        """1 for buying and -1 for selling: the sign of the grid power that counts."""
        return 1 if self.sell is None and self.sell_extra is None else -1

    @property
    def price(self) -> float | None:
        """The price beyond the tier, unless it only adds to the price."""
        return self.buy if self.side > 0 else self.sell

    @property
    def counter(self) -> str:
        """Names what is counted. Tiers that stack share it, and the books store the count under it."""
        days, months = (",".join(map(str, sorted(set(numbers)))) for numbers in (self.days, self.months))
        dates = ",".join(f"{first}-{last}" for first, last in sorted(self.dates or ()))
        return f"{self.side}/{self.per}/{self.start}-{self.end}/{days}/{months}/{dates}"


def _may_overlap(one: Hours, other: Hours) -> bool:
    if one.dates and other.dates:
        pairs = [(a, b) for a in one.dates for b in other.dates]
        comparable = all(a.yearly == b.yearly and a.first <= a.last and b.first <= b.last for a, b in pairs)
        if comparable and all(a.last < b.first or b.last < a.first for a, b in pairs):
            return False
    days = [{*hours.days, *([HOLIDAY] if {5, 6} & {*hours.days} else [])} for hours in (one, other)]
    return bool(days[0] & days[1] and {*one.months} & {*other.months} and one.minutes() & other.minutes())


class Tariff(Section):
    buy: float
    sell: float = 0.0
    buy_fee: float = 0.0
    sell_fee: float = 0.0
    periods: tuple[Period, ...] = ()
    holidays: DateList = ()
    holiday_country: Annotated[str, AfterValidator(known_region)] | None = None
    prices_file: FilePath | None = None
    netting_minutes: Literal[15, 30, 60] | None = None
    tiers: tuple[Tier, ...] = ()
    standing_charge_per_day: NonNegative = 0.0
    standing_charge_per_month: NonNegative = 0.0
    demand_charge_per_kw: NonNegative = 0.0
    demand_minutes: Literal[15, 30, 60] = 15
    demand_days: Annotated[int, Field(ge=1, le=28)] = 1
    demand_hours: tuple[Hours, ...] = ()

    def require_holidays(self, hours: Hours, key: str) -> None:
        """Refuse hours that name holidays, unless this tariff says which days those are."""
        if HOLIDAY in hours.days and not (self.holidays or self.holiday_country):
            raise key_error(f"{key}.days", "no day is a holiday; add holidays or holiday_country to [tariff]")

    @model_validator(mode="after")
    def _hours_can_be_metered(self) -> Self:
        windows = {"periods": None, "tiers": "netting_minutes", "demand_hours": "demand_minutes"}
        for name, window in windows.items():
            minutes = (window and getattr(self, window)) or 1
            for number, hours in enumerate(getattr(self, name), 1):
                self.require_holidays(hours, f"{name}[{number}]")
                for key in ("start", "end"):
                    if getattr(hours, key) % minutes:
                        message = f"falls inside a metered window; keep to whole steps of {window} = {minutes}"
                        raise key_error(f"{name}[{number}].{key}", message)
        return self

    @model_validator(mode="after")
    def _each_kwh_has_one_price(self) -> Self:
        priced = [(number, tier) for number, tier in enumerate(self.tiers, 1) if tier.price is not None]
        for (first, one), (second, other) in combinations(priced, 2):
            stacked = one.counter == other.counter
            if one.after_kwh == other.after_kwh if stacked else one.side == other.side and _may_overlap(one, other):
                mend = "change after_kwh" if stacked else "part their hours, or give one as buy_extra or sell_extra"
                raise key_error(f"tiers[{second}]", f"sets the price of the same kWh as tiers[{first}]; {mend}")
        return self
