"""One load's claim in each cycle: what its need, its orders and its shortest times allow and demand."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any

from controller.config import Site
from controller.control.allocation.loads.agenda import Agenda
from controller.control.allocation.loads.allocate import Claim
from controller.control.allocation.loads.appliance import IDLE_S, LONG_AGO_S, Appliance
from controller.control.allocation.loads.deadline import Owed
from controller.control.allocation.loads.targets import Aim
from controller.model.calendar import HOUR_S
from controller.model.loads import Need

_DWELL_S = 60.0  # no gust may work a relay faster than this
_MARGIN_S = 120.0  # a last-moment run starts this early, for a load that is slow to start
_RELEASE_S = 600.0  # and stops only when it is this far ahead
_TRICKLE = 0.05  # of its power keeps on a load that has no least power
_OVERRUN = 2.0  # times its length, after which a block is ended whatever its meter says


class Job:
    def __init__(self, site: Site, name: str) -> None:
        self.name, self.load, self._zone = name, site.loads[name], site.zone
        self.agenda, self.appliance = Agenda(site, name), Appliance(self.load)
        self.window: Need | None = None  # the one that what it takes counts for
        self.next: Need | None = None  # the first with anything left to do
        self.block_s = 0.0  # how long a started block has run
        self.reason = "Starting"
        self._forced = False

    def count(self, seconds: float) -> None:
        """Book what it has just taken."""
        window, appliance, agenda = self.window, self.appliance, self.agenda
        if window is None:
            return
        agenda.credit(window, appliance.taken_kw * seconds / HOUR_S)
        if self.load.kind == "block" and appliance.on and agenda.left_kwh(window):
            self.block_s += seconds
            length_s = HOUR_S * window.kwh / self.load.power_kw
            # A programme may use less than its rating, and may pause on the way.
            if self.block_s >= length_s * (1.0 if appliance.idle_s >= IDLE_S else _OVERRUN) > seconds:
                agenda.credit(window, agenda.left_kwh(window))
        if not agenda.left_kwh(window):
            self.block_s = 0.0

    def advance(self, now_s: float, row_s: float | None) -> Need | None:
        """Move to the window of this time. Returns the one that has just closed, if any."""
        self.agenda.expire(now_s)
        before = self.window
        # A started block may finish late, but not on another day after a long stop.
        if self.block_s and before and now_s < before.end_s + _OVERRUN * HOUR_S * before.kwh / self.load.power_kw:
            self.next = before
            return None
        self.block_s = 0.0
        windows = self.agenda.windows(now_s)
        self.next = next((need for need in windows if self.agenda.left_kwh(need)), None)
        self.window = next((need for need in windows if need.start_s < now_s + (row_s or 1e-3)), None)
        if self.next and self.next.start_s < now_s + (row_s or 0.0):
            self.window = self.next
        return before if before and before.end_s <= now_s else None

    def left(self, window: Need) -> Need:
        return window._replace(kwh=self.agenda.left_kwh(window), running=bool(self.block_s) and window == self.window)

    def owed(self) -> Owed | None:
        if self.next is None or not self.agenda.is_owed(self.next) or not self.appliance.available:
            return None
        return Owed(self.left(self.next), self.load, self.appliance.able_kw)

    def claim(self, aim: Aim, slack_s: float, now_s: float, row_s: float | None) -> Claim:
        appliance, load, window, boost = self.appliance, self.load, self.window, self.agenda.boost
        claim = Claim(appliance, aim, aim.reason)
        if not appliance.ready:
            claim.reason = "Not ready: it is away or unplugged"
            return claim
        if not appliance.available:
            claim.reason = "Taking nothing, so it seems full; it will be tried again"
        elif window and (left_kwh := self.agenda.left_kwh(window)):
            self._serve(claim, window, left_kwh, slack_s, now_s, row_s)
        else:
            claim.reason, self._forced = self._why_idle(), False
        if boost:
            claim.must_kw = claim.most_kw = load.power_kw
            claim.reason, claim.dump = f"Boosted until {self.clock(boost.end_s)}", False
            claim.rank = min(claim.rank, (1, math.inf))
        self._keep_times(claim, row_s)
        return claim

    def _serve(
        self, claim: Claim, window: Need, left_kwh: float, slack_s: float, now_s: float, row_s: float | None
    ) -> None:
        load, owed = self.load, self.agenda.is_owed(window)
        claim.most_kw, claim.dump, claim.rank = load.power_kw, not owed, (2, window.end_s)
        if row_s:
            open_s = row_s if self.block_s else min(window.end_s, now_s + row_s) - max(window.start_s, now_s)
            claim.most_kw = min(load.power_kw * open_s, HOUR_S * left_kwh) / row_s
        if not owed:
            claim.rank = 3, -(load.value_per_kwh or 0.0)
            return
        if self.block_s:
            claim.must_kw, claim.rank = claim.most_kw, (0, window.end_s)
            claim.reason = "Finishing the run that it has started"
            return
        if load.kind == "block":
            # A passing gust must not start hours of running, and a planned start does not wait for one.
            worth = claim.aim.worth if claim.aim.worth == math.inf else math.nan
            claim.aim = Aim(claim.aim.firm_kw + claim.aim.spare_kw, 0.0, worth, claim.aim.reason)
        # Once off it must stay off for a while, so it may not stop with less than that to spare.
        slack_s -= 60 * load.min_off_minutes if self.appliance.on else 0.0
        if row_s:
            waits_s = max(slack_s, 0.0) if load.min_off_minutes == 0 or not self.appliance.on or slack_s >= row_s else 0
            claim.must_kw = min(load.power_kw * max(1 - waits_s / row_s, 0.0), claim.most_kw)
        else:
            self._forced = slack_s <= _MARGIN_S + (_RELEASE_S if self._forced else 0.0)
            claim.must_kw = load.power_kw * self._forced
        if claim.must_kw:
            claim.rank, claim.reason = (1, window.end_s), f"Running to be done by {self.clock(window.end_s)}"

    def _keep_times(self, claim: Claim, row_s: float | None) -> None:
        appliance, load = self.appliance, self.load
        dwell_s = _DWELL_S if load.least_kw and claim.most_kw and not claim.must_kw and not row_s else 0.0
        if appliance.on:
            if (left_s := max(60 * load.min_on_minutes, dwell_s) - appliance.held_s) > 0:
                least_kw = load.least_kw or _TRICKLE * load.power_kw
                claim.held_kw = least_kw * (min(left_s / row_s, 1.0) if row_s else 1.0)
        elif claim.most_kw and (appliance.shed_for_s or appliance.held_s < max(60 * load.min_off_minutes, dwell_s)):
            claim.most_kw = claim.must_kw = 0.0
            shed = appliance.shed_for_s
            claim.reason = "Held back to keep within the import limit" if shed else "Staying off for its shortest rest"

    def _why_idle(self) -> str:
        order = self.agenda.order
        if order and order.action == "skip":
            return "Skipped, as asked"
        if self.window:
            return "Done: it has had what it needs"
        return f"Waiting for its window, from {self.clock(self.next.start_s, '%a %H:%M')}" if self.next else "No need"

    def clock(self, time_s: float, form: str = "%H:%M") -> str:
        return dt.datetime.fromtimestamp(time_s, self._zone).strftime(form)

    def state(self) -> dict[str, Any]:
        block = [self.block_s, *self.window[1:4]] if self.block_s and self.window else None
        held_s = min(self.appliance.held_s, LONG_AGO_S)
        return self.agenda.state() | {"block": block, "on": self.appliance.on, "held_s": held_s}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.agenda.restore(state)
        # A stop switches it off, and nobody knows how long ago, so one that was on starts its rest afresh.
        self.appliance.held_s = 0.0 if state["on"] else float(state["held_s"])
        if state["block"] and self.load.kind == "block":
            self.block_s, start_s, end_s, kwh = map(float, state["block"])
            self.window, self.appliance.held_s = Need(self.name, start_s, end_s, kwh), LONG_AGO_S
