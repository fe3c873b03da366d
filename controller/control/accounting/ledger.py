"""The running account of energy, money, battery health and the month's peak."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.config import Site
from controller.config.tariff import Tariff
from controller.control.types import Interval
from controller.model import ageing, grid
from controller.model.balance import balance_of
from controller.model.battery import soc_after
from controller.model.calendar import HOUR_S
from controller.model.limits import limits_at
from controller.model.meter import Meter, Metered, PeakMeter, Reading, Step, step_at
from controller.model.rainflow import Rainflow
from controller.model.tariff import standing_charge

DAYS_IN_MEMORY = 70
_MOST_WAITING = 10_000  # readings: a hundred days of quarter-hours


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


class Booked(NamedTuple):
    day: str
    reading: Reading
    cost: float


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
    meter: Meter = field(default_factory=Meter)
    meter_without_battery: Meter = field(default_factory=Meter)
    fitted: Fitted = Fitted()
    other_money: dict[str, Account] = field(default_factory=dict)  # lifetime costs in currencies used before
    known: bool = True  # False while the stored ledger is unread, and this one holds only what came since
    # While not known: what each of the two meters read, for `absorb`.
    waiting: tuple[list[Booked], list[Booked]] = field(default_factory=lambda: ([], []))
    cycles: Rainflow = field(default_factory=Rainflow)
    _latest: tuple[Tariff, Step] | None = field(default=None, compare=False, repr=False)

    @property
    def peak(self) -> PeakMeter:
        return self.meter.peak

    def book(self, site: Site, interval: Interval, prices: tuple[float, float]) -> None:
        start_s, seconds, soc, load_kw, battery_kw = interval[:5]
        hours, battery, day, grid_kw = seconds / HOUR_S, site.battery, local_date(site, start_s), interval.grid_kw
        limits = limits_at(site, start_s)
        steps = grid.limit_steps(site, limits, *prices)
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
        for step, part_s in self._parts(site, start_s, seconds):
            cost += self._read(site, self.meter, self.waiting[0], day, _reading(step, prices, part_s, grid_kw))
            bare = _reading(step, prices, part_s, bare_kw)
            bare_cost += self._read(site, self.meter_without_battery, self.waiting[1], day, bare)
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
        if self.known and len(self.days) > DAYS_IN_MEMORY:
            del self.days[next(iter(self.days))]

    def _step(self, site: Site, time_s: float) -> Step:
        if self._latest:
            tariff, step = self._latest
            if tariff is site.tariff and step.start_s <= time_s < step.end_s:
                return step
        self._latest = site.tariff, step_at(site, time_s)
        return self._latest[1]

    def _parts(self, site: Site, time_s: float, seconds: float) -> Iterator[tuple[Step, float]]:
        while seconds > 1e-9:
            step = self._step(site, time_s)
            part_s = min(seconds, step.end_s - time_s)
            yield step, part_s
            time_s, seconds = step.end_s, seconds - part_s

    def _read(self, site: Site, meter: Meter, waiting: list[Booked], day: str, reading: Reading) -> float:
        cost = meter.add(site, reading)
        if not self.known and len(waiting) < _MOST_WAITING:
            _append(waiting, Booked(day, reading, cost))
        return cost

    def absorb(self, later: "Ledger", site: Site) -> None:
        """Add what `later` booked while this ledger could not be read.

        Its meters started from nothing, so their readings are priced again on top of this ledger's.
        So did its count of cycles, which may have cut a deep one in two.
        """
        self.meter, dearer = _carry_on(site, self.meter, later.meter, later.waiting[0])
        bare = _carry_on(site, self.meter_without_battery, later.meter_without_battery, later.waiting[1])
        self.meter_without_battery, bare_dearer = bare
        missed = site.battery.fade_per_cycle * self.cycles.absorb(later.cycles, site.battery.depth_exponent)
        deeper = Account(fade=missed, cost=missed * ageing.cost_per_fade(site.battery))
        for day, account in later.days.items():
            entry = account + Account(cost=dearer.get(day, 0.0), cost_without_battery=bare_dearer.get(day, 0.0))
            entry, deeper = entry + deeper, Account()
            self.total += entry
            self.days[day] = self.days.get(day, Account()) + entry
        self.soh -= later.total.fade + missed

    def books(self, day: str) -> "Books":
        month = sum((account for key, account in self.days.items() if key[:7] == day[:7]), Account())
        today = self.days.get(day, Account())
        return Books(self.soh, self.peak_kw(day), today, month, self.total, self.fitted, self.known)

    def metered(self, site: Site, now_s: float) -> Metered:
        return self.meter.metered(site, self._step(site, now_s))

    def peak_kw(self, day: str) -> float:
        return self.peak.kw if self.peak.month == day[:7] else 0.0


def _reading(step: Step, prices: tuple[float, float], seconds: float, grid_kw: float) -> Reading:
    kwh = grid_kw * seconds / HOUR_S
    return Reading(step, *prices, seconds, max(kwh, 0.0), max(-kwh, 0.0))


def _append(waiting: list[Booked], new: Booked) -> None:
    """Readings of one step at the same prices cost the same together as apart, so they are kept as one."""
    if waiting and (waiting[-1].day, waiting[-1].reading[:3]) == (new.day, new.reading[:3]):
        _, old, cost = waiting.pop()
        sums = {key: getattr(old, key) + getattr(new.reading, key) for key in ("seconds", "import_kwh", "export_kwh")}
        new = Booked(new.day, old._replace(**sums), cost + new.cost)
    waiting.append(new)


def _carry_on(site: Site, stored: Meter, later: Meter, waiting: list[Booked]) -> tuple[Meter, dict[str, float]]:
    """The meter to go on with, and by day how much more the waiting readings cost than was booked."""
    dearer, first_month = dict[str, float](), stored.peak.month
    for day, reading, booked in waiting:
        # A clock that was not yet set must not wipe the stored month.
        if reading.step.day[:7] >= first_month:
            dearer[day] = dearer.get(day, 0.0) + stored.add(site, reading) - booked
    caught_up = later.peak.month in ("", stored.peak.month) and len(waiting) < _MOST_WAITING
    return stored if caught_up else later, dearer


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
