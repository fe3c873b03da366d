"""Keeps the plan fresh, in a thread, so that planning never delays a cycle."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor

from controller.config import Site
from controller.control.alarms import Alarms
from controller.forecast import Forecaster, History, Outside
from controller.model.calendar import slot_start_s
from controller.planning import Plan, Schedule, make_plan

log = logging.getLogger("windkeep")


class Replanner:
    def __init__(self, site: Site, alarms: Alarms) -> None:
        self.plan: Plan | None = None
        self.schedule: Schedule | None = None  # the plan's, or one restored from before a restart
        self._forecaster, self._alarms = Forecaster(site), alarms
        self._task: asyncio.Task[None] | None = None
        self._made_for: object = None
        # Always the same thread, since each one that plans keeps its own pool of memory.
        self._thread = ThreadPoolExecutor(1, "planner")

    def update(self, site: Site, now_s: float, soc: float, peak_kw: float, history: History, outside: Outside) -> None:
        """Start a new plan if it is time, or if what the last one rested on has changed."""
        basis = (
            slot_start_s(site.zone, now_s, site.planner.replan_s),
            outside,
            site.battery.soc_floor,
            site.battery.soc_max,
            site.battery.worn_out,
        )
        if basis != self._made_for and (self._task is None or self._task.done()):
            self._made_for = basis
            self._task = asyncio.create_task(self._replan(site, now_s, soc, peak_kw, history.copy(), outside))

    async def _replan(
        self, site: Site, now_s: float, soc: float, peak_kw: float, history: History, outside: Outside
    ) -> None:
        def work() -> tuple[Plan, str]:
            plan = make_plan(site, self._forecaster.outlook(now_s, history, outside), soc, peak_kw=peak_kw)
            # What observers will ask for is worked out here too, off the cycle's thread.
            return plan, plan.json

        try:
            self.plan, _ = await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except Exception as error:
            log.exception("Planning failed")
            self._alarms.set("planner", f"Planning failed ({error!r}); the last schedule stays in use")
        else:
            self._alarms.set("planner", None)
            plan, self.schedule = self.plan, self.plan.schedule
            log.info(
                f"Planned {site.planner.horizon_hours:g} h from SOC {soc:.0%} with {plan.solver} in "
                f"{plan.solve_seconds:.2f} s; expected cost {plan.cost.total:.2f} {site.site.currency}"
            )

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()
        self._thread.shutdown(wait=False)
