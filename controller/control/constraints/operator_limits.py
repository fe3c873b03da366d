"""Which of the grid operator's limits are in force: those that were ordered, and those that inputs hold."""

import logging
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from controller.config import Site
from controller.config.devices import LIMIT_INPUTS
from controller.control.measurement.clock import ClockWatch
from controller.model.limits import NO_LIMITS, GridLimits, TemporaryLimit

log = logging.getLogger("windkeep")
_MOST_HELD = 200
_WORTH_A_PLAN = 0.05  # an analogue input wavers; plans hear only of a change by this share


class LimitOrder(NamedTuple):
    limit: TemporaryLimit | None  # None lifts all that were ordered


def describe(limits: GridLimits) -> str:
    named = [f"{way} {kw:g} kW" for way, kw in zip(("import", "export"), limits, strict=True) if kw < math.inf]
    return ", ".join(named) or "none"


def overlaid(held: Iterable[TemporaryLimit], new: TemporaryLimit) -> tuple[TemporaryLimit, ...]:
    """The new limit replaces the others for its own span, in the directions that it names."""
    parts = [new]
    for old in held:
        import_kw = old.import_kw if new.import_kw is None else None
        export_kw = old.export_kw if new.export_kw is None else None
        if (import_kw, export_kw) == (old.import_kw, old.export_kw):
            parts.append(old)
            continue
        parts += [old._replace(end_s=min(old.end_s, new.start_s)), old._replace(start_s=max(old.start_s, new.end_s))]
        if import_kw is not None or export_kw is not None:
            start_s, end_s = max(old.start_s, new.start_s), min(old.end_s, new.end_s)
            parts.append(TemporaryLimit(start_s, end_s, import_kw, export_kw, old.dated))
    return tuple(sorted((part for part in parts if part.start_s < part.end_s), key=lambda part: part.start_s))


def _shifted(limit: TemporaryLimit, by_s: float) -> TemporaryLimit:
    """One that was ordered for so many minutes keeps the time that it has left, wherever the clock goes."""
    return limit if limit.dated else limit._replace(start_s=limit.start_s + by_s, end_s=limit.end_s + by_s)


def _tightest(pairs_kw: Iterable[tuple[float | None, ...]]) -> GridLimits:
    """Of pairs of an import and an export limit, in which None is no limit."""
    sides = zip(NO_LIMITS, *pairs_kw, strict=True)
    return GridLimits(*(min(kw for kw in side if kw is not None) for side in sides))


def _alike(one: GridLimits, other: GridLimits) -> bool:
    return all(math.isclose(a, b, rel_tol=_WORTH_A_PLAN) for a, b in zip(one, other, strict=True))


class LimitInputs:
    """Each input's last value, kept for a while after it is lost."""

    def __init__(self, site: Site) -> None:
        self.limits = NO_LIMITS
        self.alarm: str | None = None
        self._lost_s = {name: 0.0 for name in LIMIT_INPUTS if name in site.points}
        self._values: dict[str, float] = {}

    def read(self, site: Site, values: Mapping[str, float], missing: Mapping[str, str], elapsed_s: float) -> None:
        if not self._lost_s:
            return
        grid, problems = site.grid, []
        for name in self._lost_s:
            if name in values:
                self._values[name], self._lost_s[name] = values[name], 0.0
                continue
            self._lost_s[name] += elapsed_s
            if self._lost_s[name] > 60 * grid.input_hold_minutes:
                self._values.pop(name, None)
            why = missing.get(name, f"{name} is missing")
            if name in self._values:
                problems.append(f"{why}; its last value is kept for {grid.input_hold_minutes:g} minutes")
            elif self._lost_s[name] > site.control.stale_after_s:
                problems.append(f"{why}, so it sets no limit")
        self.alarm = "; ".join(problems) or None
        contact = (grid.contact_import_kw, grid.contact_export_kw) if self._values.get("limit_contact") else NO_LIMITS
        self.limits = _tightest([contact, (self._values.get("import_limit_kw"), self._values.get("export_limit_kw"))])


class OperatorLimits:
    def __init__(self, site: Site) -> None:
        self.ordered: tuple[TemporaryLimit, ...] = ()
        self.known: tuple[TemporaryLimit, ...] = ()  # present and future, with the inputs'
        self.in_force = NO_LIMITS
        self.moved = False  # whether `in_force` took a step at the last update
        self.inputs = LimitInputs(site)
        self._by_input: tuple[TemporaryLimit, ...] = ()
        self._logged = NO_LIMITS

    def take(self, order: LimitOrder, offset_s: float) -> None:
        """Raises `ValueError` if too many would be held."""
        ordered = overlaid(self.ordered, _shifted(order.limit, offset_s)) if order.limit else ()
        if len(ordered) > _MOST_HELD:
            raise ValueError(f"limit: no more than {_MOST_HELD} can be held; clear them first")
        self.ordered = ordered

    def shift(self, jump_s: float) -> None:
        self.ordered = tuple(_shifted(limit, jump_s) for limit in self.ordered)
        self._by_input = ()

    def update(self, clock: ClockWatch) -> None:
        now_s, read = clock.time_s, self.inputs.limits
        if not (self.ordered or self.known or self.moved) and read == NO_LIMITS:
            return
        coming = tuple(limit for limit in self.ordered if limit.end_s > now_s)
        # A clock that has just leapt past a limit's dates may yet return.
        self.ordered = tuple(limit for limit in self.ordered if limit in coming or (limit.dated and not clock.settled))
        self.in_force = _tightest([read, *(limit[2:4] for limit in coming if limit.start_s <= now_s)])
        if not _alike(read, _tightest(limit[2:4] for limit in self._by_input)):
            import_kw, export_kw = (kw if kw < math.inf else None for kw in read)
            self._by_input = () if read == NO_LIMITS else (TemporaryLimit(now_s, math.inf, import_kw, export_kw),)
        self.known = self._by_input + coming
        self.moved = not _alike(self.in_force, self._logged)
        if self.moved:
            self._logged = self.in_force
            log.info("The grid operator's limit is now: %s", describe(self.in_force))
