"""The running account of energy, money, battery health and the month's peak."""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.config import Site
from controller.control.interval import Interval
from controller.model import ageing, grid
from controller.model.balance import balance_of
from controller.model.battery import soc_after
from controller.model.calendar import HOUR_S
from controller.model.cost import DEMAND_WINDOW_S
from controller.model.meter import Metered

DAYS_IN_MEMORY = 70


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
    cost: float = 0.0  # energy, wear, penalty and demand charge
    cost_without_battery: float = 0.0
    solar_kwh: float = 0.0

    def __add__(self, other: "Account") -> "Account":
        return Account(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))

    @property
    def saving(self) -> float:
        return self.cost_without_battery - self.cost


@dataclass(slots=True)
class PeakMeter:
    """The month's highest mean import over a clock quarter-hour."""

    month: str = ""
    kw: float = 0.0
    window: float = 0.0
    window_kw: float = 0.0

    def add(self, month: str, time_s: float, seconds: float, grid_kw: float) -> float:
        """Meter an interval that starts at `time_s`, and return how far it raised the peak."""
        if month != self.month:
            self.month, self.kw = month, 0.0
        before_kw = self.kw
        while seconds > 1e-9:
            window, into_s = divmod(time_s, DEMAND_WINDOW_S)
            if window != self.window:
                self.window, self.window_kw = window, 0.0
            part_s = min(seconds, max(DEMAND_WINDOW_S - into_s, 1e-3))
            self.window_kw += max(grid_kw, 0.0) * part_s / DEMAND_WINDOW_S
            self.kw = max(self.kw, self.window_kw)
            time_s, seconds = time_s + part_s, seconds - part_s
        return self.kw - before_kw

    def then(self, later: "PeakMeter") -> "PeakMeter":
        """This meter, carried on by one that started from nothing."""
        if later.month != self.month:
            return later if later.month else self
        window_kw = later.window_kw + (self.window_kw if later.window == self.window else 0.0)
        return PeakMeter(self.month, max(self.kw, later.kw), later.window, window_kw)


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
    days: dict[str, Account] = field(default_factory=dict)  # by local date; the latest only
    peak: PeakMeter = field(default_factory=PeakMeter)
    peak_without_battery: PeakMeter = field(default_factory=PeakMeter)
    fitted: Fitted = Fitted()
    other_money: dict[str, Account] = field(default_factory=dict)  # lifetime costs in currencies used before
    known: bool = True  # False while the stored ledger is unread, and this one holds only what came since
    # While not known: each day's closing peak, with the battery and without, for `absorb`.
    day_peaks_kw: dict[str, tuple[float, float]] = field(default_factory=dict)

    def book(self, site: Site, interval: Interval, prices: tuple[float, float]) -> None:
        start_s, seconds, soc, load_kw, battery_kw = interval[:5]
        hours, battery, day, grid_kw = seconds / HOUR_S, site.battery, local_date(site, start_s), interval.grid_kw
        unused_kw = grid.curtailment_kw(site, balance_of(site, interval.available_kw, load_kw), 0.0, *prices)
        bare_kw = load_kw - sum(interval.available_kw.values()) + float(unused_kw)
        fade = float(ageing.fade(battery, soc, soc_after(battery, soc, battery_kw, hours), hours))
        cost, bare_cost = (
            hours * float(grid.cost_per_h(site.grid, kw, *prices))
            + site.tariff.demand_charge_per_kw * meter.add(day[:7], start_s, seconds, kw)
            for kw, meter in ((grid_kw, self.peak), (bare_kw, self.peak_without_battery))
        )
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
        self.total += entry
        self.days[day] = self.days.get(day, Account()) + entry
        if not self.known:
            self.day_peaks_kw[day] = (self.peak.kw, self.peak_without_battery.kw)
        elif len(self.days) > DAYS_IN_MEMORY:
            del self.days[next(iter(self.days))]

    def absorb(self, later: "Ledger", demand_charge_per_kw: float) -> None:
        """Add what `later` booked while this ledger could not be read.

        It paid the demand charge from 0 kW up, so the part below this ledger's peak is given back.
        """
        meters, refunded_kw = (self.peak, self.peak_without_battery), [0.0, 0.0]
        for day, account in later.days.items():
            refunds = [0.0, 0.0]
            for k, meter in enumerate(meters):
                if meter.month == day[:7]:
                    twice_kw = min(later.day_peaks_kw[day][k], meter.kw)
                    refunds[k], refunded_kw[k] = demand_charge_per_kw * (twice_kw - refunded_kw[k]), twice_kw
            entry = account + Account(cost=-refunds[0], cost_without_battery=-refunds[1])
            self.total += entry
            self.days[day] = self.days.get(day, Account()) + entry
        self.soh -= later.total.fade
        self.peak, self.peak_without_battery = map(PeakMeter.then, meters, (later.peak, later.peak_without_battery))

    def books(self, day: str) -> "Books":
        month = sum((account for key, account in self.days.items() if key[:7] == day[:7]), Account())
        today = self.days.get(day, Account())
        return Books(self.soh, self.peak_kw(day), today, month, self.total, self.fitted, self.known)

    def metered(self, site: Site, now_s: float) -> Metered:
        return Metered(self.peak_kw(local_date(site, now_s)))

    def peak_kw(self, day: str) -> float:
        return self.peak.kw if self.peak.month == day[:7] else 0.0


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
