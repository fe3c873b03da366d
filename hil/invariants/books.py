"""Invariant 5: the booked energy, peak and bill match the plant's meter, priced independently."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.model.calendar import HOUR_S
from hil.adapter import Books
from hil.invariants.meter import Metered, metered
from hil.invariants.trace import Cycle, Finding, Trace

__all__ = ["bill", "books_survive_restarts", "energy", "peak"]

_FLOAT_SLACK = 1e-9


class _Entry(NamedTuple):
    """One cycle's change in the books, beside what the meter saw."""

    number: int
    cycle: Cycle
    before: Books
    meter: Metered

    def booked(self, key: str) -> float:
        return float(getattr(self.cycle.decision.books, key) - getattr(self.before, key))


def _entries(trace: Trace, meter: list[Metered]) -> Iterator[_Entry]:
    """The cycles that must be booked: those with sound readings and the right time, outside the safe state."""
    due_from_s = 0.0
    for index, cycle in enumerate(trace.cycles):
        if not (cycle.seconds and cycle.in_control and cycle.knows_the_time) or cycle.decision.mode == "safe":
            due_from_s = cycle.at_s + trace.tolerances.delay_s
        elif cycle.at_s - cycle.seconds >= due_from_s:
            yield _Entry(index, cycle, trace.cycles[index - 1].decision.books, meter[index])


def energy(trace: Trace) -> Iterator[Finding]:
    entries = list(_entries(trace, metered(trace)))
    error_kwh = sum(entry.meter.error_kwh for entry in entries)
    for side in ("import", "export"):
        booked_kwh = sum(entry.booked(f"{side}_kwh") for entry in entries)
        true_kwh = sum(getattr(entry.meter, f"{side}_kwh") for entry in entries)
        if abs(booked_kwh - true_kwh) > error_kwh + _FLOAT_SLACK:
            text = f"an {side} of {booked_kwh:.3f} kWh had been booked, where the meter had {true_kwh:.3f} kWh"
            yield Finding(entries[-1].cycle.at_s, text)


def bill(trace: Trace) -> Iterator[Finding]:
    """The demand charge is on the booked peak, which `peak` checks. Tiers and netting are not priced here."""
    tariff, battery, meter = trace.site.tariff, trace.site.battery, metered(trace)
    if tariff.tiers or tariff.netting_minutes:
        return
    cost_per_fade = battery.cost_per_kwh * battery.capacity_kwh / (1 - battery.soh_min)
    booked = true = error = at_s = 0.0
    for entry in _entries(trace, meter):
        # A cycle that straddles a change of price, limit or month may be booked on either side of it.
        around = range(entry.number - 1, min(entry.number + 2, len(meter)))
        terms = {(meter[n].buy, meter[n].sell, meter[n].local.month, trace.site_limits[n]) for n in around}
        if len(terms) > 1 or (penalty := _penalty(trace, entry)) is None:
            continue
        read, at_s = entry.meter, entry.cycle.at_s
        true += read.buy * read.import_kwh - read.sell * read.export_kwh + read.standing_charge + penalty
        booked += entry.booked("cost") - entry.booked("fade") * cost_per_fade
        booked -= tariff.demand_charge_per_kw * entry.booked("peak_kw")
        penalty_per_kwh = 0.0 if trace.site.grid.hard else trace.site.grid.penalty_per_kwh
        error += (max(abs(read.buy), abs(read.sell)) + penalty_per_kwh) * read.error_kwh
    if abs(booked - true) > error + _FLOAT_SLACK:
        yield Finding(at_s, f"a bill of {booked:.4g} had been booked, where the meter gives {true:.4g}")


def _penalty(trace: Trace, entry: _Entry) -> float | None:
    """What a written penalty charges. None at a limit that has no price, where the books' money is not judged."""
    read, hours, own = entry.meter, entry.cycle.seconds / HOUR_S, trace.site_limits[entry.number]
    for index in range(entry.number - 1, entry.number + 1):
        import_kw, export_kw = trace.limits_kw[index]
        if max(read.import_kwh - import_kw * hours, read.export_kwh - export_kw * hours) > -read.error_kwh:
            return None
    if not entry.cycle.orders.certain or entry.cycle.faulty:
        return None
    beyond_kwh = max(read.import_kwh - own.import_kw * hours, read.export_kwh - own.export_kw * hours, 0.0)
    return trace.site.grid.penalty_per_kwh * beyond_kwh


def peak(trace: Trace) -> Iterator[Finding]:
    """The month's peak is at least what had to be booked, even after a wrong clock, and at most what was imported."""
    meter = metered(trace)
    due = {entry.number for entry in _entries(trace, meter)}
    crashes_s = [halt.at_s for halt in trace.halts if halt.crashed]
    least, most = _PeakMeter(trace), _PeakMeter(trace)
    all_was_sound = True
    for index, (cycle, read) in enumerate(zip(trace.cycles, meter, strict=True)):
        all_was_sound &= cycle.can_see and not cycle.clock_error_s
        if cycle.clock_error_s:
            least.break_window()
            continue
        unsaved = any(0 <= at_s - cycle.at_s <= trace.site.control.save_s + cycle.seconds for at_s in crashes_s)
        least.add(read, read.import_kwh - read.error_kwh if index in due and not unsaved else 0.0)
        most.add(read, read.import_kwh + read.error_kwh)
        # The cycle that straddles a window's edge may be booked on either side of it.
        slack_kw = most.greatest_step_kw + _FLOAT_SLACK
        booked_kw = cycle.decision.books.peak_kw
        if not _month_is_turning(meter, index) and booked_kw < least.peak_kw - slack_kw:
            yield Finding(cycle.at_s, f"the month's peak was booked as {booked_kw:.3f} kW, below {least.peak_kw:.3f}")
        if not _month_is_turning(meter, index) and all_was_sound and booked_kw > most.peak_kw + slack_kw:
            yield Finding(cycle.at_s, f"the month's peak was booked as {booked_kw:.3f} kW, above {most.peak_kw:.3f}")


def _month_is_turning(meter: list[Metered], index: int) -> bool:
    around = meter[max(index - 1, 0) : index + 2]
    return index == len(meter) - 1 or around[0].local.month != around[-1].local.month


class _PeakMeter:
    """The highest mean import over the tariff's demand window, by day, in the present month."""

    def __init__(self, trace: Trace) -> None:
        self._minutes, self._days = trace.site.tariff.demand_minutes, trace.site.tariff.demand_days
        self._month, self._days_kw = 0, dict[int, float]()
        self._window: object = None
        self._window_kw = self.greatest_step_kw = 0.0

    def break_window(self) -> None:
        self._window = None

    def add(self, read: Metered, import_kwh: float) -> None:
        local = read.local
        if local.month != self._month:
            self._month, self._days_kw = local.month, {}
        if (window := (local.day, local.hour, local.fold, local.minute // self._minutes)) != self._window:
            self._window, self._window_kw = window, 0.0
        step_kw = max(import_kwh, 0.0) * 60 / self._minutes
        self.greatest_step_kw = max(self.greatest_step_kw, step_kw)
        self._window_kw += step_kw * read.in_demand_hours
        self._days_kw[local.day] = max(self._days_kw.get(local.day, 0.0), self._window_kw)

    @property
    def peak_kw(self) -> float:
        return sum(sorted(self._days_kw.values(), reverse=True)[: self._days]) / self._days


def books_survive_restarts(trace: Trace) -> Iterator[Finding]:
    """A clean stop loses nothing, and a crash no more than `save_s`."""
    booted_s = 0.0
    for halt in trace.halts:
        saved_s = halt.at_s - (trace.site.control.save_s + 2 * trace.site.control.period_s) * halt.crashed
        before = [cycle.decision.books for cycle in trace.cycles if booted_s <= cycle.at_s <= saved_s]
        after = next((cycle for cycle in trace.cycles if cycle.at_s > halt.at_s), None)
        booted_s = halt.at_s
        if before and after:
            was_kwh, is_kwh = (books.import_kwh + books.export_kwh for books in (before[-1], after.decision.books))
            if is_kwh < was_kwh - _FLOAT_SLACK:
                yield Finding(after.at_s, f"a restart lost {was_kwh - is_kwh:.3f} kWh from the books")
