"""The utility's meter, read as time passes: what each interval adds to the bill, and what the next kWh costs.

The rules are those of `tiers` and `demand`, which `cost.bill` applies to a whole run at once. Here are only the counts
that they need from one reading to the next.
"""

import datetime as dt
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.config.site import Site
from controller.model.calendar import HOUR_S, slot_start_s
from controller.model.demand import charged_peak_kw, counted_at, demand_window_s
from controller.model.hours import Calendar, grain_s
from controller.model.tiers import NOT_COUNTING, counted_kwh, reopened_kwh, settled_cost

_QUARTER_S = 900.0


class Metered(NamedTuple):
    peak_kw: float = 0.0  # import up to this adds nothing to the month's demand charge today
    used_kwh: tuple[float, ...] = ()  # against each of the tariff's tiers, in its present day or month
    netted_kwh: float = 0.0  # import less export so far in the present netting window


class TariffSpan(NamedTuple):
    """A stretch of time, a quarter-hour at most, through which the meter's rules stay the same."""

    start_s: float
    end_s: float
    day: str
    demand_window: float | None  # its start, in quarter-hours since 1970; None outside the demand hours
    netting_start_s: float | None
    counters: tuple[tuple[str, str], ...]  # of each tier: its `counter`, and the local date or month that it counts
    counting: tuple[bool, ...]  # whether each tier counts in this span


def span_at(site: Site, time_s: float) -> TariffSpan:
    tariff, zone = site.tariff, site.zone
    span_s = grain_s(tariff.tiers)
    start_s, counting = time_s // span_s * span_s, tuple[bool, ...]()
    day = dt.datetime.fromtimestamp(start_s, zone).date().isoformat()
    if tariff.tiers:
        calendar = Calendar(tariff, zone, np.array([start_s]))
        counting = tuple(bool(calendar.within(tier)[0]) for tier in tariff.tiers)
    counted = not tariff.demand_hours or counted_at(site, np.array([start_s]))[0]
    return TariffSpan(
        start_s,
        start_s + span_s,
        day,
        slot_start_s(zone, start_s, demand_window_s(site)) / _QUARTER_S if counted else None,
        slot_start_s(zone, start_s, 60.0 * tariff.netting_minutes) if tariff.netting_minutes else None,
        tuple((tier.counter, day if tier.per == "day" else day[:7]) for tier in tariff.tiers),
        counting,
    )


class MeterReading(NamedTuple):
    """What passed the meter one way in some part of one span, at one pair of prices."""

    span: TariffSpan
    buy: float
    sell: float
    seconds: float
    kwh: float  # import positive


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

    def add(self, site: Site, span: TariffSpan, import_kwh: float) -> float:
        """Returns how far this raised the peak."""
        if span.day[:7] != self.month:
            self.month, self.kw, self.days_kw = span.day[:7], 0.0, {}
        if span.demand_window is None:
            return 0.0
        if span.demand_window != self.window:
            self.window, self.window_kw = span.demand_window, 0.0
        self.window_kw += import_kwh * HOUR_S / demand_window_s(site)
        if self.window_kw <= self.days_kw.get(span.day, 0.0):
            return 0.0
        before_kw = self._charged_kw(site)
        self.days_kw[span.day] = self.window_kw
        self.kw = self._charged_kw(site)
        return self.kw - before_kw

    def free_kw(self, day: str, count: int) -> float:
        """Import adds nothing until it passes both the day's own peak and the lowest of the `count` charged for."""
        if day[:7] != self.month:
            return 0.0
        highest_kw = sorted(self.days_kw.values(), reverse=True)[:count]
        return max(self.days_kw.get(day, 0.0), highest_kw[-1] if len(highest_kw) == count else 0.0)

    def _charged_kw(self, site: Site) -> float:
        return float(charged_peak_kw(np.array([*self.days_kw.values()]), site.tariff.demand_days))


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

    def add(self, site: Site, reading: MeterReading) -> float:
        """Returns what this adds to the bill for energy and demand. With netting, it may take some back."""
        span, buy, sell, seconds, kwh = reading
        demand = site.tariff.demand_charge_per_kw * self.peak.add(site, span, max(kwh, 0.0))
        if span.netting_start_s is None:
            return demand + self._settle(site, span, kwh, buy, sell)
        before = self.netted if self.netted.start_s == span.netting_start_s else Netted()
        share, kwh = seconds / (before.seconds + seconds), before.kwh + kwh
        buy, sell = before.buy + share * (buy - before.buy), before.sell + share * (sell - before.sell)
        cost = self._settle(site, span, kwh, buy, sell, before.kwh)
        self.netted = Netted(span.netting_start_s, before.seconds + seconds, kwh, buy, sell, cost)
        return demand + cost - before.cost

    def _settle(
        self, site: Site, span: TariffSpan, kwh: float, buy: float, sell: float, undo_kwh: float = 0.0
    ) -> float:
        """Price this energy and count it towards the tiers, in place of `undo_kwh`."""
        tariff = site.tariff
        before_kwh = reopened_kwh(tariff, self._used_kwh(span), undo_kwh)
        for number, (counter, period) in enumerate(span.counters):
            if span.counting[number]:
                after_kwh = before_kwh[number] + counted_kwh(tariff.tiers[number], kwh)
                self.counts[counter] = Count(period, float(after_kwh))
            else:
                before_kwh[number] = NOT_COUNTING
        return float(settled_cost(tariff, kwh, buy, sell, before_kwh))

    def _used_kwh(self, span: TariffSpan) -> tuple[float, ...]:
        counts = ((self.counts.get(counter), period) for counter, period in span.counters)
        return tuple(count.kwh if count and count.period == period else 0.0 for count, period in counts)

    def metered(self, site: Site, span: TariffSpan) -> Metered:
        return Metered(
            self.peak.free_kw(span.day, site.tariff.demand_days),
            self._used_kwh(span),
            self.netted.kwh if self.netted.start_s == span.netting_start_s else 0.0,
        )
