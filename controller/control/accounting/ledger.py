"""The running account of energy, money, battery health and the month's peak."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.config import Site
from controller.config.plant import Battery
from controller.config.tariff import Tariff
from controller.control.types import Interval
from controller.model import ageing, grid
from controller.model.balance import balance_of
from controller.model.battery import soc_after
from controller.model.calendar import HOUR_S
from controller.model.limits import GridLimits, limits_at
from controller.model.meter import Meter, Metered, MeterReading, TariffSpan, span_at
from controller.model.rainflow import Rainflow
from controller.model.tariff import standing_charge

_MOST_WAITING = 20_000  # readings: at least fifty days of quarter-hours, each way on both meters


@dataclass(frozen=True, slots=True)
class Account:
    hours: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    charge_kwh: float = 0.0
    discharge_kwh: float = 0.0
    wind_kwh: float = 0.0
    load_kwh: float = 0.0
    fade: float = 0.0
    cost: float = 0.0  # energy, wear, penalty, demand charge and standing charge
    cost_without_battery: float = 0.0
    solar_kwh: float = 0.0

    def __add__(self, other: "Account") -> "Account":
        return Account(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))

    @property
    def saving(self) -> float:
        return self.cost_without_battery - self.cost


class _Unpriced(NamedTuple):
    """Readings that share all of this cost the same together as apart."""

    account: str  # "cost" or "cost_without_battery"
    span: TariffSpan
    buy: float
    sell: float
    imported: bool


@dataclass(frozen=True, slots=True)
class Fitted:
    """When the present battery was put in: the owner's date, and the lifetime totals at that moment."""

    installed: dt.date | None = None
    hours: float = 0.0
    fade: float = 0.0


@dataclass
class Ledger:
    soh: float
    total: Account = field(default_factory=Account)
    # By local date. All are held, or a wrong clock could start a stored day again from nothing.
    days: dict[str, Account] = field(default_factory=dict)
    meter: Meter = field(default_factory=Meter)
    meter_without_battery: Meter = field(default_factory=Meter)
    fitted: Fitted = Fitted()
    other_money: dict[str, Account] = field(default_factory=dict)  # lifetime costs in currencies used before
    known: bool = True  # False while the stored ledger is unread, and this one holds only what came since
    # While not known, the meters lack the stored counts, so their seconds and kWh wait here for `absorb` to price.
    waiting: dict[_Unpriced, tuple[float, float]] = field(default_factory=dict)
    cycles: Rainflow = field(default_factory=Rainflow)
    _latest: tuple[Tariff, TariffSpan] | None = field(default=None, compare=False, repr=False)

    def book(
        self,
        site: Site,
        interval: Interval,
        prices: tuple[float, float],
        battery: Battery,
        export_limit_kw: float = math.inf,
    ) -> None:
        """`battery` has the present SOH. `export_limit_kw` is the grid operator's, for which no bill has a penalty."""
        start_s, seconds, soc, load_kw, battery_kw = interval[:5]
        hours, day, grid_kw = seconds / HOUR_S, local_date(site, start_s), interval.grid_kw
        limits = limits_at(site, start_s)
        operator = GridLimits(export_kw=export_limit_kw)
        # The same site with no battery would curtail where that pays, and as far as the limits ask.
        steps = grid.limit_steps(site, limits, *prices, operator)
        unused_kw = grid.curtailment_kw(site, balance_of(site, interval.available_kw, load_kw), 0.0, *prices, steps)
        bare_kw = load_kw - sum(interval.available_kw.values()) + float(unused_kw)
        if battery.has_losses:
            # Noise or standby is rest, which has no idle loss. The grid's power, and so the bill, still holds it.
            battery_kw = battery.running_kw(battery_kw)
        soc_end = float(soc_after(battery, soc, battery_kw, hours))
        fade = ageing.fade_next(battery, self.cycles, soc, soc_end, hours)
        standing = standing_charge(site.tariff, site.zone, start_s, start_s + seconds)
        cost, bare_cost = (
            standing + hours * float(grid.penalty_per_h(site.grid, limits, kw)) for kw in (grid_kw, bare_kw)
        )
        for span, part_s in self._parts(site, start_s, seconds):
            cost += self._read(site, "cost", MeterReading(span, *prices, part_s, grid_kw * part_s / HOUR_S))
            bare = MeterReading(span, *prices, part_s, bare_kw * part_s / HOUR_S)
            bare_cost += self._read(site, "cost_without_battery", bare)
        flows_kw = {"import": grid_kw, "export": -grid_kw, "charge": -battery_kw, "discharge": battery_kw}
        flows_kw |= {"load": load_kw, **interval.made_kw}
        entry = Account(
            hours,
            fade=fade,
            cost=cost + fade * ageing.cost_per_fade(battery),
            cost_without_battery=bare_cost,
            **{f"{name}_kwh": max(kw, 0.0) * hours for name, kw in flows_kw.items()},
        )
        self.soh -= fade
        self._enter(day, entry)

    def _enter(self, day: str, entry: Account) -> None:
        self.total += entry
        self.days[day] = self.days.get(day, Account()) + entry

    def _span(self, site: Site, time_s: float) -> TariffSpan:
        if self._latest:
            tariff, span = self._latest
            if tariff is site.tariff and span.start_s <= time_s < span.end_s:
                return span
        self._latest = site.tariff, span_at(site, time_s)
        return self._latest[1]

    def _parts(self, site: Site, time_s: float, seconds: float) -> Iterator[tuple[TariffSpan, float]]:
        while seconds > 1e-9:
            span = self._span(site, time_s)
            part_s = min(seconds, span.end_s - time_s)
            yield span, part_s
            time_s, seconds = span.end_s, seconds - part_s

    def _read(self, site: Site, account: str, reading: MeterReading) -> float:
        """What to book for it now."""
        cost = (self.meter if account == "cost" else self.meter_without_battery).add(site, reading)
        if self.known or len(self.waiting) >= _MOST_WAITING:
            return cost
        key = _Unpriced(account, reading.span, reading.buy, reading.sell, reading.kwh > 0)
        seconds, kwh = self.waiting.get(key, (0.0, 0.0))
        self.waiting[key] = seconds + reading.seconds, kwh + reading.kwh
        return 0.0

    def absorb(self, later: "Ledger", site: Site) -> None:
        """Add what `later` booked while this ledger could not be read, and price its readings on these meters."""
        for day, account in later.days.items():
            self._enter(day, account)
        for (name, span, buy, sell, _), (seconds, kwh) in later.waiting.items():
            cost = self._read(site, name, MeterReading(span, buy, sell, seconds, kwh))
            self._enter(span.day, Account(**{name: cost}))
        if len(later.waiting) >= _MOST_WAITING:  # the stored counts are long out of date
            self.meter, self.meter_without_battery = later.meter, later.meter_without_battery
        # Its count of cycles started from nothing, which may have cut a deep one in two.
        missed = site.battery.fade_per_cycle * self.cycles.absorb(later.cycles, site.battery.depth_exponent)
        if later.days:
            self._enter(next(iter(later.days)), Account(fade=missed, cost=missed * ageing.cost_per_fade(site.battery)))
        self.soh -= later.total.fade + missed

    def books(self, day: str) -> "Books":
        dates = (f"{day[:7]}-{number:02}" for number in range(1, 32))
        month = sum((self.days[date] for date in dates if date in self.days), Account())
        today = self.days.get(day, Account())
        return Books(self.soh, self.peak_kw(day), today, month, self.total, self.fitted, self.known)

    def metered(self, site: Site, now_s: float) -> Metered:
        return self.meter.metered(site, self._span(site, now_s))

    def peak_kw(self, day: str) -> float:
        return self.meter.peak(day).kw


class Books(NamedTuple):
    """Where the ledger stands at one moment."""

    soh: float
    peak_kw: float
    today: Account
    month: Account
    total: Account
    fitted: Fitted = Fitted()
    known: bool = True  # if not, the figures are only those since the start, and must not be published

    def life_years(self, site: Site) -> float | None:
        """Until soh_min, at this battery's rate of fade so far; unknown in its first half day."""
        hours, fade = self.total.hours - self.fitted.hours, self.total.fade - self.fitted.fade
        if hours < 12 or fade <= 0:
            return None
        return max(self.soh - site.battery.soh_min, 0.0) / fade * hours / ageing.HOURS_PER_YEAR


def local_date(site: Site, time_s: float) -> str:
    return dt.datetime.fromtimestamp(time_s, site.zone).date().isoformat()
