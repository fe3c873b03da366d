"""All the flexible loads of a site. Any thread may give orders and ask for the state."""

import contextlib
import logging
import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from controller.config import Site
from controller.config.loads import ready_point, taken_point
from controller.control.alarms import Alarms
from controller.control.allocation.loads.agenda import AHEAD_S
from controller.control.allocation.loads.allocate import Claim, Scene, share, totals_kw
from controller.control.allocation.loads.deadline import slack_s
from controller.control.allocation.loads.job import Job
from controller.control.allocation.loads.orders import LoadOrder, LoadStatus
from controller.control.allocation.loads.targets import Aim, LoadRule, diverter, planned, planned_runs
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.limits import TemporaryLimit
from controller.model.loads import Need
from controller.planning import Plan

log = logging.getLogger("windkeep")
_WORTH_SAYING = 0.01  # of a need
_BUSY_MEMORY_S = 7 * DAY_S
_BLIND_SHED_S = 600.0


class Loads:
    def __init__(self, site: Site, alarms: Alarms) -> None:
        self.rule: LoadRule | None = None  # in place of the plan
        self.missed: list[tuple[Need, float]] = []  # windows that closed short, and by how many kWh
        self.base_kw = 0.0  # the site's load without these
        self.dump_kw = 0.0  # what is being taken only for its worth
        self._site, self._alarms, self._lock = site, alarms, threading.RLock()
        self._jobs = {name: Job(site, name) for name in site.loads}
        self._live, self._now_s, self._elapsed_s, self._orders = False, 0.0, 0.0, 0
        self._row_s: float | None = None
        self._grid_kw: float | None = None
        self._hourly_kw = self._busy_kw = site.forecast.mean_load_kw or 0.0
        self._plan: Plan | None = None
        self._runs: dict[str, tuple[tuple[float, float, float], ...]] = {}
        self._given: dict[str, tuple[LoadOrder, float]] = {}
        self._late: dict[str, tuple[float, str]] = {}

    def read(self, values: Mapping[str, float], grid_kw: float | None, elapsed_s: float) -> float:
        """Take a live cycle's readings, and say what the loads take. Without this, each cycle is a backtest's row."""
        with self._lock:
            self._live, self._grid_kw = True, grid_kw
            for name, job in self._jobs.items():
                job.appliance.see(values.get(taken_point(name)), values.get(ready_point(name)), elapsed_s)
                job.count(elapsed_s)
            return sum(job.appliance.taken_kw for job in self._jobs.values())

    def begin(self, now_s: float, elapsed_s: float) -> None:
        with self._lock:
            self._now_s, self._elapsed_s = now_s, elapsed_s
            self._row_s = None if self._live else elapsed_s or self._site.control.period_s
            for job in self._jobs.values():
                if closed := job.advance(now_s, self._row_s):
                    self._close(job, closed)

    def command(
        self, scene: Scene, load_kw: float, plan: Plan | None, limits: Sequence[TemporaryLimit]
    ) -> tuple[dict[str, float], float]:
        """Each load's power, and what the site's whole load will be with them."""
        with self._lock:
            self._see_base(load_kw)
            if plan is not self._plan:
                self._plan, self._runs = plan, {}
            claims = [self._claim(job, limits) for job in self._jobs.values()]
            share(scene, claims, self.base_kw, self._live)
            all_kw, self.dump_kw = totals_kw(claims, self._live)
            for job, claim in zip(self._jobs.values(), claims, strict=True):
                self._tell(job, claim.power_kw, claim.reason)
            return self._told_kw(), max(self.base_kw + all_kw, min(load_kw, 0.0))

    def safe_kw(self, site: Site, outage: bool) -> dict[str, float]:
        """Each load's safe state. A started block goes on. Nothing is on that may break the import limit."""
        limit_kw = math.inf if site.grid.import_limit_kw is None else site.grid.import_limit_kw
        with self._lock:
            room_kw, self.dump_kw = limit_kw - max(self.base_kw, self._busy_kw), 0.0
            for job in sorted(self._jobs.values(), key=lambda job: not job.block_s):
                load, appliance = job.load, job.appliance
                if appliance.on and (self._grid_kw or 0.0) > limit_kw:
                    appliance.shed_for_s = _BLIND_SHED_S
                rested = appliance.on or appliance.held_s >= 60 * load.min_off_minutes
                wanted = (load.safe == "on" or job.block_s > 0) and rested and not outage
                on = wanted and load.power_kw <= room_kw and not appliance.shed_for_s
                room_kw -= load.power_kw * on
                reason = "on" if on else "off, to keep within the import limit" if wanted else "off"
                self._tell(job, load.power_kw * on, f"Safe state: {reason}")
            return self._told_kw()

    def record(self, load_kw: float, seconds: float) -> float:
        """The part of a load that has just been served which was not these."""
        if self._live:
            return max(self.base_kw, min(load_kw, 0.0))
        for job in self._jobs.values():
            job.appliance.pass_row(seconds)
            job.count(seconds)
        return load_kw - sum(self._told_kw().values())

    def needs(self) -> tuple[Need, ...]:
        """What is left for the planner to place."""
        now_s, needs = self._now_s, list[Need]()
        with self._lock:
            for job in self._jobs.values():
                from_s, boost, windows = -math.inf, job.agenda.boost, job.agenda.windows(now_s)
                if job.block_s and job.window:
                    left = job.left(job.window)
                    from_s = max(left.end_s, now_s + HOUR_S * left.kwh / job.load.power_kw)
                    needs.append(left._replace(end_s=from_s))
                elif boost:
                    from_s = boost.end_s
                    needs.append(boost._replace(kwh=job.load.power_kw * (from_s - now_s) / HOUR_S))
                for window in windows:
                    kwh = job.agenda.left_kwh(window)
                    if window == job.window:
                        stopped = job.appliance.sated or not job.appliance.ready
                        kwh = 0.0 if stopped else kwh - (needs[-1].kwh if boost else 0.0)
                    if kwh > 0 and window.end_s > from_s and window.start_s < now_s + AHEAD_S:
                        needs.append(window._replace(start_s=max(window.start_s, from_s), kwh=kwh))
        return tuple(needs)

    @property
    def asked(self) -> object:
        """Changes whenever the needs do, other than by being served."""
        jobs = self._jobs.values()
        return self._orders, [(job.appliance.ready, job.appliance.sated, job.agenda.boost) for job in jobs]

    def order(self, order: LoadOrder, now_s: float) -> None:
        """Raises ValueError with words for the owner."""
        if (job := self._jobs.get(order.load)) is None:
            raise ValueError(f"{order.load!r:.60} is not a load; the site has {', '.join(self._jobs) or 'none'}")
        with self._lock:
            if job.block_s and order.action == "need":
                raise ValueError(f"{job.name} is in the middle of its run; wait for it, or skip it first")
            job.agenda.take(order, now_s)
            if order.action == "skip" or (job.window and not job.block_s):
                job.block_s, job.window = 0.0, None
            job.appliance.retry_in_s, job.reason = 0.0, "Taking the order"
            job.advance(now_s, self._row_s)
            self._late.pop(job.name, None)
            self._given[job.name] = order, now_s
            self._orders += 1

    def statuses(self) -> tuple[LoadStatus, ...]:
        with self._lock:
            return tuple(self._status(job) for job in self._jobs.values())

    def state(self) -> dict[str, Any]:
        with self._lock:
            return {"busy_kw": self._busy_kw, "loads": {name: job.state() for name, job in self._jobs.items()}}

    def restore(self, state: Mapping[str, Any]) -> None:
        """A load whose state is missing or damaged starts afresh. An order given meanwhile still stands."""
        with self._lock:
            for name in self._jobs:
                try:
                    if name in state.get("loads", {}):
                        job = Job(self._site, name)
                        job.restore(state["loads"][name])
                        self._busy_kw, running = float(state["busy_kw"]), self._jobs[name]
                        if self._now_s:
                            job.appliance = running.appliance
                        if given := self._given.get(name):
                            with contextlib.suppress(ValueError):
                                job.agenda.take(*given)
                        self._jobs[name], self._orders = job, self._orders + 1
                except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
                    log.warning("The stored progress of load %s cannot be read (%r), so it starts afresh", name, error)

    def _told_kw(self) -> dict[str, float]:
        return {name: job.appliance.told_kw for name, job in self._jobs.items()}

    def _see_base(self, load_kw: float) -> None:
        if self._live:
            # After a step nobody knows how much of it the meter shows. Moving the base no further than every
            # possibility requires keeps a load from chasing its own echo.
            low_kw, high_kw = map(sum, zip(*(job.appliance.shown_kw() for job in self._jobs.values()), strict=True))
            # It is negative where an unmetered load takes nothing, so that the battery does not feed a phantom.
            self.base_kw = min(max(self.base_kw, load_kw - high_kw), load_kw - low_kw)
        else:
            self.base_kw = load_kw - sum(self._told_kw().values())
        self._hourly_kw += (self.base_kw - self._hourly_kw) * min(self._elapsed_s / HOUR_S, 1.0)
        self._busy_kw = max(self._hourly_kw, self._busy_kw * math.exp(-self._elapsed_s / _BUSY_MEMORY_S))

    def _claim(self, job: Job, limits: Sequence[TemporaryLimit]) -> Claim:
        site, now_s, aim, spare_s = self._site, self._now_s, Aim(), math.inf
        if job.window:
            by_plan = planned(site, self._plan, job.name, now_s, self._row_s) if self._plan and not self.rule else None
            aim = by_plan or (self.rule or diverter)(site, job.window, now_s, self._row_s or site.control.period_s)
        if job.window and (own := job.owed()):
            others = [owed for other in self._jobs.values() if other is not job and (owed := other.owed())]
            limit_kw = math.inf if site.grid.import_limit_kw is None else site.grid.import_limit_kw
            spare_s = slack_s(own, others, now_s, limit_kw, self._busy_kw, limits)
            spare_s -= 0.0 if self._row_s else site.control.period_s
        return job.claim(aim, spare_s, now_s, self._row_s)

    def _tell(self, job: Job, power_kw: float, reason: str) -> None:
        job.appliance.tell(power_kw)
        job.reason = reason
        until_s, message = self._late.get(job.name, (0.0, None))
        message = message if self._now_s < until_s else None
        if job.next and job.appliance.ready and (short_kwh := self._short_kwh(job)):
            message = f"{job.name} will be {short_kwh:.1f} kWh short at {job.clock(job.next.end_s)}"
        self._alarms.set(f"load {job.name}", message)

    def _short_kwh(self, job: Job) -> float:
        """What cannot be had by the deadline, even at full power."""
        window, appliance = job.next, job.appliance
        if window is None or not job.agenda.is_owed(window) or (appliance.sated and window == job.window):
            return 0.0
        hours = max(window.end_s - max(window.start_s, self._now_s), 0.0) / HOUR_S
        short_kwh = job.agenda.left_kwh(window) - appliance.able_kw * hours
        return short_kwh if short_kwh > _WORTH_SAYING * window.kwh else 0.0

    def _close(self, job: Job, window: Need) -> None:
        short_kwh, appliance = job.agenda.left_kwh(window), job.appliance
        if short_kwh and job.agenda.is_owed(window) and appliance.ready and not appliance.sated:
            if not self._live:
                self.missed.append((window, short_kwh))
            if short_kwh > _WORTH_SAYING * window.kwh:
                message = f"{job.name} was {short_kwh:.1f} kWh short at {job.clock(window.end_s)}"
                self._late[job.name] = self._now_s + DAY_S / 2, message
        # A new window is a new need.
        appliance.sated, appliance.retry_in_s = False, 0.0

    def _status(self, job: Job) -> LoadStatus:
        name, appliance, window = job.name, job.appliance, job.window or job.next
        if self._plan and name in self._plan.loads and name not in self._runs:
            self._runs[name] = planned_runs(self._site, self._plan, name)
        runs = tuple(run for run in self._runs.get(name, ()) if run[1] > self._now_s)
        status = LoadStatus(name, appliance.told_kw, appliance.taken_kw, job.reason, job.agenda.order, runs=runs)
        if window is None:
            return status
        status = status._replace(done_kwh=job.agenda.done_kwh(window))
        if not job.agenda.is_owed(window):
            return status
        short_kwh = self._short_kwh(job) if window == job.next else 0.0
        return status._replace(need_kwh=window.kwh, deadline_s=window.end_s, short_kwh=short_kwh)
