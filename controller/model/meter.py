"""The utility's meter, read as time passes: what each interval adds to the bill, and what the next kWh costs.

`cost.bill` gives the same sums for a whole run at once.
"""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.config.site import Site
from controller.model.calendar import HOUR_S
from controller.model.demand import counted_at, demand_window_s
from controller.model.hours import Calendar, grain_s
from controller.model.tiers import extra_per_kwh

_QUARTER_S = 900.0


class Metered(NamedTuple):
    peak_kw: float = 0.0  # import up to this adds nothing to the month's demand charge today
    used_kwh: tuple[float, ...] = ()  # against each of the tariff's tiers, in its present day or month
    netted_kwh: float = 0.0  # import less export so far in the present netting window


class Step(NamedTuple):
    """A stretch of time, a quarter-hour at most, through which the meter's rules stay the same."""

    start_s: float
    end_s: float
    day: str
    demand_window: float | None  # its start, in quarter-hours since 1970; None outside the demand hours
    netting_start_s: float | None
    counters: tuple[str | None, ...]  # of each tier, if it counts in this step


def step_at(site: Site, time_s: float) -> Step:
    tariff = site.tariff
    step_s = grain_s(tariff.tiers) if tariff.tiers else _QUARTER_S
    start_s = time_s // step_s * step_s
    local = dt.datetime.fromtimestamp(start_s, site.zone)
    into_hour_s, counters = 60.0 * local.minute, tuple[str | None, ...]()
    if tariff.tiers:
        calendar = Calendar(tariff, site.zone, np.array([start_s]))
        counters = tuple(tier.counter if calendar.within(tier)[0] else None for tier in tariff.tiers)
    counted = not tariff.demand_hours or counted_at(site, np.array([start_s]))[0]
    return Step(
        start_s,
        start_s + step_s,
        local.date().isoformat(),
        (start_s - into_hour_s % demand_window_s(site)) / _QUARTER_S if counted else None,
        start_s - into_hour_s % (60.0 * tariff.netting_minutes) if tariff.netting_minutes else None,
        counters,
    )


class Reading(NamedTuple):
    """What passed the meter in some part of one step, at one pair of prices."""

    step: Step
    buy: float
    sell: float
    seconds: float
    import_kwh: float
    export_kwh: float


@dataclass(slots=True)
class PeakMeter:
    """The month's peak, as `model.demand` defines it."""

    month: str = ""
    kw: float = 0.0
    window: float = 0.0
    window_kw: float = 0.0
    days_kw: dict[str, float] = field(default_factory=dict)  # each day's peak

    def __post_init__(self) -> None:
        if self.kw and not self.days_kw:  # a peak whose day is not on record
            self.days_kw = {self.month: self.kw}

    def add(self, site: Site, step: Step, import_kwh: float) -> float:
        """Returns how far this raised the peak."""
        if step.day[:7] != self.month:
            self.month, self.kw, self.days_kw = step.day[:7], 0.0, {}
        if step.demand_window is None:
            return 0.0
        if step.demand_window != self.window:
            self.window, self.window_kw = step.demand_window, 0.0
        self.window_kw += import_kwh * HOUR_S / demand_window_s(site)
        if self.window_kw <= self.days_kw.get(step.day, 0.0):
            return 0.0
        count = site.tariff.demand_days
        before_kw = sum(self._highest_kw(count)) / count
        self.days_kw[step.day] = self.window_kw
        self.kw = sum(self._highest_kw(count)) / count
        return self.kw - before_kw

    def free_kw(self, day: str, count: int) -> float:
        """Import adds nothing until it passes both the day's own peak and the lowest of the `count` charged for."""
        if day[:7] != self.month:
            return 0.0
        highest_kw = self._highest_kw(count)
        return max(self.days_kw.get(day, 0.0), highest_kw[-1] if len(highest_kw) == count else 0.0)

    def _highest_kw(self, count: int) -> list[float]:
        return sorted(self.days_kw.values(), reverse=True)[:count]


class Count(NamedTuple):
    period: str  # the local date, or its year and month
    kwh: float


class Netted(NamedTuple):
    """A netting window so far. Each reading settles it afresh, and books the difference."""

    start_s: float = 0.0
    seconds: float = 0.0
    kwh: float = 0.0
    buy: float = 0.0  # mean over its seconds
    sell: float = 0.0
    cost: float = 0.0


@dataclass(slots=True)
class Meter:
    peak: PeakMeter = field(default_factory=PeakMeter)
    counts: dict[str, Count] = field(default_factory=dict)  # by `Tier.counter`
    netted: Netted = field(default_factory=Netted)

    def add(self, site: Site, reading: Reading) -> float:
        """Returns what this adds to the bill for energy and demand. With netting, it may take some back."""
        step, buy, sell, seconds, import_kwh, export_kwh = reading
        demand = site.tariff.demand_charge_per_kw * self.peak.add(site, step, import_kwh)
        if step.netting_start_s is None:
            return demand + self._settle(site, step, import_kwh, export_kwh, buy, sell)
        before = self.netted if self.netted.start_s == step.netting_start_s else Netted()
        share, kwh = seconds / (before.seconds + seconds), before.kwh + import_kwh - export_kwh
        buy, sell = before.buy + share * (buy - before.buy), before.sell + share * (sell - before.sell)
        cost = self._settle(site, step, max(kwh, 0.0), max(-kwh, 0.0), buy, sell, before.kwh)
        self.netted = Netted(step.netting_start_s, before.seconds + seconds, kwh, buy, sell, cost)
        return demand + cost - before.cost

    def _settle(
        self, site: Site, step: Step, bought_kwh: float, sold_kwh: float, buy: float, sell: float, undo_kwh: float = 0.0
    ) -> float:
        """Price this energy and count it towards the tiers, in place of `undo_kwh` (import positive)."""
        cost, counts = buy * bought_kwh - sell * sold_kwh, {}
        for tier, counter in zip(site.tariff.tiers, step.counters, strict=True):
            if counter:
                period = _period(tier.per, step.day)
                before_kwh = max(self._used_kwh(counter, period) - max(tier.side * undo_kwh, 0.0), 0.0)
                after_kwh = before_kwh + (bought_kwh if tier.side > 0 else sold_kwh)
                beyond_kwh = max(after_kwh - tier.after_kwh, 0.0) - max(before_kwh - tier.after_kwh, 0.0)
                cost += beyond_kwh * float(extra_per_kwh(site.tariff, tier, buy, sell))
                counts[counter] = Count(period, after_kwh)
        self.counts |= counts
        return cost

    def _used_kwh(self, counter: str, period: str) -> float:
        count = self.counts.get(counter)
        return count.kwh if count and count.period == period else 0.0

    def metered(self, site: Site, step: Step) -> Metered:
        return Metered(
            self.peak.free_kw(step.day, site.tariff.demand_days),
            tuple(self._used_kwh(tier.counter, _period(tier.per, step.day)) for tier in site.tariff.tiers),
            self.netted.kwh if self.netted.start_s == step.netting_start_s else 0.0,
        )


def _period(per: str, day: str) -> str:
    return day if per == "day" else day[:7]
