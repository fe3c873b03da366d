"""Which of the grid operator's limits are in force: those that were ordered, and those that inputs hold."""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import NamedTuple

from controller.config import InputError, Site
from controller.config.devices import LIMIT_INPUTS
from controller.control.alarms import Alarms
from controller.control.limit_orders import overlaid
from controller.model.limits import TemporaryLimit

log = logging.getLogger("windkeep")
_MOST_HELD = 200
_WORTH_A_PLAN = 0.05  # an analogue input wavers; plans hear only of a change by this share
_PASSED_S = 60.0
_PASSED_BY = 0.02  # of the battery's power


class Caps(NamedTuple):
    import_kw: float | None = None
    export_kw: float | None = None

    def __str__(self) -> str:
        named = [f"{name} {kw:g} kW" for name, kw in zip(("import", "export"), self, strict=True) if kw is not None]
        return ", ".join(named) or "none"


NO_CAPS = Caps()


def tightest(caps: Iterable[Caps]) -> Caps:
    sides = zip(NO_CAPS, *caps, strict=True)
    return Caps(*(min((kw for kw in side if kw is not None), default=None) for side in sides))


def _alike(one: Caps, other: Caps) -> bool:
    return all(
        a == b if a is None or b is None else math.isclose(a, b, rel_tol=_WORTH_A_PLAN)
        for a, b in zip(one, other, strict=True)
    )


class _Inputs:
    """Each input's last value, kept for a while after it is lost."""

    def __init__(self, site: Site, alarms: Alarms) -> None:
        self._site, self._alarms = site, alarms
        self._lost_s = {name: 0.0 for name in LIMIT_INPUTS if name in site.points}
        self._values: dict[str, float] = {}
        self.caps = NO_CAPS

    def read(self, values: Mapping[str, float], lacking: Mapping[str, str], elapsed_s: float) -> None:
        if not self._lost_s:
            return
        grid, problems = self._site.grid, []
        for name in self._lost_s:
            if name in values:
                self._values[name], self._lost_s[name] = values[name], 0.0
                continue
            self._lost_s[name] += elapsed_s
            if self._lost_s[name] > 60 * grid.input_hold_minutes:
                self._values.pop(name, None)
            why = lacking.get(name, f"{name} is missing")
            if name in self._values:
                problems.append(f"{why}; its last value is kept for {grid.input_hold_minutes:g} minutes")
            elif self._lost_s[name] > self._site.control.stale_after_s:
                problems.append(f"{why}, so it sets no limit")
        self._alarms.set("limit_input", "; ".join(problems) or None)
        contact = Caps(grid.contact_import_kw, grid.contact_export_kw) if self._values.get("limit_contact") else NO_CAPS
        self.caps = tightest([contact, Caps(self._values.get("import_limit_kw"), self._values.get("export_limit_kw"))])


class Limits:
    """Any thread may `submit`. It is in force from the next `update`."""

    def __init__(self, site: Site, alarms: Alarms) -> None:
        self.ordered: tuple[TemporaryLimit, ...] = ()
        self.known: tuple[TemporaryLimit, ...] = ()  # present and future, with the inputs'
        self.caps = NO_CAPS  # in force
        self.moved = False  # whether `caps` took a step at the last update
        # Set by the store: starts to make `ordered` durable, and will say whether it did.
        self.store: Callable[[], Future[bool]] | None = None
        self.inputs = _Inputs(site, alarms)
        self._site, self._alarms, self._lock = site, alarms, threading.Lock()
        self._by_input: tuple[TemporaryLimit, ...] = ()
        self._begun: list[TemporaryLimit] = []
        self._logged, self._behind_s, self._passed_s = NO_CAPS, 0.0, 0.0

    def submit(self, limit: TemporaryLimit | None) -> Future[bool] | None:
        """None lifts all that were ordered. Raises `InputError` if too many are held."""
        with self._lock:
            ordered = overlaid(self.ordered, limit) if limit else ()
            if len(ordered) > _MOST_HELD:
                raise InputError(f"limit: no more than {_MOST_HELD} can be held; clear them first")
            self.ordered = ordered
        return self.store() if self.store else None

    def update(self, now_s: float, elapsed_s: float, latest_s: float = 0.0) -> None:
        """`latest_s` is the latest time that the clock has shown: one that is set back must not lift a limit."""
        self._behind_s = self._behind_s + elapsed_s if now_s < latest_s else 0.0
        if not (self.ordered or self.known or self.moved) and self.inputs.caps == NO_CAPS:
            return
        with self._lock:
            ordered = self.ordered = tuple(limit for limit in self.ordered if limit.end_s > now_s)
        moments_s = now_s, max(now_s, latest_s + self._behind_s)
        present = self._begun = [
            limit
            for limit in ordered
            if any(limit.start_s <= at_s < limit.end_s for at_s in moments_s)
            or (limit in self._begun and moments_s[1] < limit.end_s)
        ]
        read = self.inputs.caps
        self.caps = tightest([read, *(Caps(limit.import_kw, limit.export_kw) for limit in present)])
        if not _alike(read, Caps(*self._by_input[0][2:]) if self._by_input else NO_CAPS):
            self._by_input = () if read == NO_CAPS else (TemporaryLimit(now_s, math.inf, *read),)
        self.known = self._by_input + ordered
        self.moved = not _alike(self.caps, self._logged)
        if self.moved:
            self._logged = self.caps
            log.info("The grid operator's limit is now: %s", self.caps)

    def watch(self, grid_kw: float | None, elapsed_s: float) -> None:
        """Raise an alarm once the meter has been beyond the limit for a while."""
        battery, (import_kw, export_kw) = self._site.battery, self.caps
        slack_kw = _PASSED_BY * max(battery.max_charge_kw, battery.max_discharge_kw)
        cap_kw = None if grid_kw is None else import_kw if grid_kw > 0 else export_kw
        passed = cap_kw is not None and abs(grid_kw or 0.0) > cap_kw + slack_kw
        self._passed_s = self._passed_s + elapsed_s if passed else 0.0
        message = f"The grid operator's limit ({self.caps}) is not being held" if self._passed_s > _PASSED_S else None
        self._alarms.set("limit", message)
