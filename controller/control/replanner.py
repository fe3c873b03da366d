"""Keeps the plan fresh."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from controller.config import Site
from controller.control.alarms import Alarms
from controller.forecast import Forecaster, History, Outside
from controller.model.calendar import slot_start_s
from controller.model.limits import TemporaryLimit
from controller.model.loads import Need
from controller.model.meter import Metered
from controller.planning import Plan, Schedule
from controller.planning.planner import solve
from controller.planning.problem import Problem

log = logging.getLogger("windkeep")


class Situation(NamedTuple):
    """All that a plan starts from."""

    site: Site
    now_s: float
    soc: float
    metered: Metered
    history: History
    outside: Outside
    limits: tuple[TemporaryLimit, ...] = ()  # which `site` does not have in it
    full_by_s: float | None = None
    needs: tuple[Need, ...] | None = None
    asked: object = None  # changes whenever the loads' needs change other than by being served


class Replanner:
    """Plans at once, as a backtest wants."""

    def __init__(self, site: Site, alarms: Alarms) -> None:
        self.plan: Plan | None = None
        self.schedule: Schedule | None = None  # the plan's, or one restored from before a restart
        self._forecaster, self._alarms = Forecaster(site), alarms
        self._made_for: object = None

    def update(self, now: Situation) -> None:
        """Start a new plan if it is time, or if what the last one rested on has changed."""
        site, battery = now.site, now.site.battery
        due_s = slot_start_s(site.zone, now.now_s, site.planner.replan_s)
        powers = battery.max_charge_kw, battery.max_discharge_kw, battery.charge_kw_by_soc, battery.discharge_kw_by_soc
        basis = (
            due_s,
            now.outside,
            now.limits,
            now.full_by_s,
            now.asked,
            powers,
            battery.soc_floor,
            battery.soc_max,
            battery.worn_out,
            battery.refill != "now" and (now.soc < battery.soc_min, now.soc < battery.soc_floor),
        )
        if (basis != self._made_for or self._rests_on_a_guess(now.now_s)) and self._start(now):
            self._made_for = basis

    def cancel(self) -> None:
        """Give up any plan that is under way."""

    def _rests_on_a_guess(self, now_s: float) -> bool:
        """Whether the time has come for a price that was only guessed. A new plan takes the tariff's."""
        slot = self.plan.schedule.slot_at(now_s) if self.plan else None
        guessed = self.plan.problem.outlook.guessed if self.plan else None
        return slot is not None and guessed is not None and bool(guessed[slot]) and "planner" not in self._alarms.active

    def _start(self, situation: Situation) -> bool:
        self._adopt(self._work(situation))
        return True

    def _work(self, now: Situation) -> Plan:
        outlook = self._forecaster.outlook(now.now_s, now.history, now.outside)
        problem = Problem(now.site, outlook, now.soc, None, now.metered, now.limits, now.full_by_s, now.needs)
        return solve(problem, self.plan.choice if self.plan else None)

    def _adopt(self, plan: Plan) -> None:
        self.plan, self.schedule = plan, plan.schedule
        for key, notice in self._forecaster.notices.items():
            self._alarms.set(key, notice)


class BackgroundReplanner(Replanner):
    """Plans in a thread, so that planning never delays a cycle."""

    def __init__(self, site: Site, alarms: Alarms) -> None:
        super().__init__(site, alarms)
        self._task: asyncio.Task[None] | None = None
        # Always the same thread, since each one that plans keeps its own pool of memory.
        self._thread = ThreadPoolExecutor(1, "planner")

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()
        self._thread.shutdown(wait=False)

    def _start(self, situation: Situation) -> bool:
        if self._task and not self._task.done():
            return False
        self._task = asyncio.create_task(self._replan(situation._replace(history=situation.history.copy())))
        return True

    async def _replan(self, situation: Situation) -> None:
        def work() -> tuple[Plan, str]:
            plan = self._work(situation)
            # What observers will ask for is worked out here too, off the cycle's thread.
            return plan, plan.json

        try:
            plan, _ = await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except Exception as error:
            log.exception("Planning failed")
            self._alarms.set("planner", f"Planning failed ({error!r}); the last schedule stays in use")
        else:
            self._alarms.set("planner", None)
            self._adopt(plan)
            site = situation.site
            log.info(
                f"Planned {site.planner.horizon_hours:g} h from SOC {situation.soc:.0%} with {plan.solver} in "
                f"{plan.solve_seconds:.2f} s; expected cost {plan.cost.total:.2f} {site.site.currency}"
            )
