"""The running account of energy, money, battery health and the month's peak."""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.config import Site
from controller.control.snapshot import Snapshot
from controller.model import ageing, grid
from controller.model.battery import soc_after
from controller.model.calendar import HOUR_S
from controller.model.cost import DEMAND_WINDOW_S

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


@dataclass
class Ledger:
    soh: float
    total: Account = field(default_factory=Account)
    days: dict[str, Account] = field(default_factory=dict)  # by local date; the latest only
    peak: PeakMeter = field(default_factory=PeakMeter)
    peak_without_battery: PeakMeter = field(default_factory=PeakMeter)

    def book(
        self, site: Site, snapshot: Snapshot, seconds: float, available_kw: float, prices: tuple[float, float]
    ) -> None:
        """Book the `seconds` that end at this snapshot."""
        hours, start_s, battery = seconds / HOUR_S, snapshot.time_s - seconds, site.battery
        day = local_date(site, start_s)
        grid_kw, bare_kw = snapshot.net_kw - snapshot.battery_kw, snapshot.load_kw - available_kw
        bare_kw += float(grid.best_curtailment_kw(site, bare_kw, available_kw, *prices))
        fade = float(
            ageing.fade(battery, snapshot.soc, soc_after(battery, snapshot.soc, snapshot.battery_kw, hours), hours)
        )
        cost, bare_cost = (
            hours * float(grid.cost_per_h(site.grid, kw, *prices))
            + site.tariff.demand_charge_per_kw * meter.add(day[:7], start_s, seconds, kw)
            for kw, meter in ((grid_kw, self.peak), (bare_kw, self.peak_without_battery))
        )
        flows_kw = (grid_kw, -grid_kw, -snapshot.battery_kw, snapshot.battery_kw, snapshot.wind_kw, snapshot.load_kw)
        import_kwh, export_kwh, charge_kwh, discharge_kwh, wind_kwh, load_kwh = (
            max(kw, 0.0) * hours for kw in flows_kw
        )
        cost += fade * ageing.cost_per_fade(battery)
        entry = Account(
            hours, import_kwh, export_kwh, charge_kwh, discharge_kwh, wind_kwh, load_kwh, fade, cost, bare_cost
        )
        self.soh -= fade
        self.total += entry
        self.days[day] = self.days.get(day, Account()) + entry
        if len(self.days) > DAYS_IN_MEMORY:
            del self.days[next(iter(self.days))]

    def books(self, day: str) -> "Books":
        month = sum((account for key, account in self.days.items() if key[:7] == day[:7]), Account())
        return Books(self.soh, self.peak_kw(day), self.days.get(day, Account()), month, self.total)

    def peak_kw(self, day: str) -> float:
        return self.peak.kw if self.peak.month == day[:7] else 0.0


class Books(NamedTuple):
    """Where the ledger stands at one moment."""

    soh: float
    peak_kw: float
    today: Account
    month: Account
    total: Account

    def life_years(self, site: Site) -> float | None:
        """Until soh_min, at the rate of fade so far; unknown in the first half day."""
        if self.total.hours < 12 or self.total.fade <= 0:
            return None
        return max(self.soh - site.battery.soh_min, 0.0) / self.total.fade * self.total.hours / ageing.HOURS_PER_YEAR


def local_date(site: Site, time_s: float) -> str:
    return dt.datetime.fromtimestamp(time_s, site.zone).date().isoformat()
