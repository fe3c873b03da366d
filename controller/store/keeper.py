"""Restores the controller's memory at the start, and saves it in batches, off the cycle."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import TypeVar

from controller.control.loop import Controller
from controller.control.override import Override
from controller.control.status import Status
from controller.forecast import History
from controller.model.calendar import DAY_S
from controller.planning import Schedule
from controller.store import database
from controller.store.database import Damaged, StoreError
from controller.store.folder import set_aside
from controller.store.records import SAMPLE_S, Contents, ledger_from, ledger_state, override_from
from controller.store.samples import RECENT, Sampler

log = logging.getLogger("windkeep")
T = TypeVar("T")
_OVERRIDE_SAVE_S = 2.0


class Keeper:
    """No failure here stops control: it raises the alarm `store`, and is tried again."""

    def __init__(self, controller: Controller, persist: bool) -> None:
        self._controller, self._site, self._persist = controller, controller.site, persist
        self._path = self._site.control.state_dir / database.FILE_NAME
        self._keep_hours = 24 * self._site.forecast.history_days
        self.sampler = Sampler()
        self._task: asyncio.Task[None] | None = None
        self._tried_s, self._saved_until_s = controller.clock.monotonic(), -math.inf
        self._saved_schedule: Schedule | None = None
        self._saved_override: Override | None = None
        self._saved_days: dict[str, float] = {}

    async def restore(self) -> None:
        try:
            saved = await _in_thread(lambda: database.load(self._path, self._keep_hours, RECENT))
            try:
                self._adopt(saved)
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                raise Damaged(repr(error)) from None
        except Damaged as error:
            self._start_afresh(error)
        except (StoreError, OSError) as error:
            # Saving later would overwrite the ledger that could not be read.
            self._persist = False
            self._controller.alarms.set(
                "store", f"{self._path} cannot be read ({error}); nothing is saved until a restart"
            )

    def _adopt(self, saved: Contents) -> None:
        cycle, site, state = self._controller.cycle, self._site, saved.state
        if state:
            ledger = ledger_from(state["ledger"], saved.days)
            # An owner who changes battery.soh has measured the battery, or replaced it.
            ledger.soh = ledger.soh if state["configured_soh"] == site.battery.soh else site.battery.soh
            cycle.ledger, cycle.clock_watch.latest_s = ledger, float(state["time_s"])
            if state["override"]:
                cycle.overrides.submit(override_from(state["override"]))
            self._saved_until_s = cycle.clock_watch.latest_s
        cycle.history = History(site.zone, site.forecast.history_days, saved.hours)
        cycle.replanner.schedule = saved.schedule
        self.sampler.recent.extend(saved.samples)
        self._saved_days = {day: account.hours for day, account in saved.days.items()}

    def _start_afresh(self, error: Damaged) -> None:
        outcome = "it is left as it is"
        if self._persist:
            try:
                outcome = f"it is kept as {set_aside(self._path).name}"
            except OSError:
                self._persist = False
        self._saved_until_s, self._saved_days, self._saved_schedule = -math.inf, {}, None
        self._controller.alarms.set("database", f"{self._path} is corrupt ({error}); {outcome}")

    def __call__(self, status: Status) -> None:
        if "clock" not in status.alarms:
            self.sampler.add(status)
        first_plan = status.plan is not None and self._task is None
        # An override is saved almost at once, but a flood of them must not wear the card.
        every_s = self._site.control.save_s if status.override is self._saved_override else _OVERRIDE_SAVE_S
        if first_plan or self._controller.clock.monotonic() - self._tried_s >= every_s:
            self.save_soon()

    def save_soon(self) -> None:
        if self._persist and (self._task is None or self._task.done()):
            self._tried_s = self._controller.clock.monotonic()
            self._task = asyncio.create_task(self._save())

    async def close(self) -> None:
        self.sampler.finish()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(15):
                for _ in range(2):
                    # Once for a save that was under way, and once for what came after it.
                    self.save_soon()
                    await (self._task or asyncio.sleep(0))

    def _batch(self) -> Contents:
        cycle = self._controller.cycle
        ledger, schedule, time_s = cycle.ledger, cycle.replanner.schedule, cycle.clock_watch.latest_s
        return Contents(
            {
                "ledger": ledger_state(ledger),
                "configured_soh": self._site.battery.soh,
                "time_s": time_s,
                "override": cycle.overrides.active and asdict(cycle.overrides.active),
            },
            None if schedule is self._saved_schedule else schedule,
            {day: account for day, account in ledger.days.items() if account.hours != self._saved_days.get(day)},
            cycle.history.since(min(self._saved_until_s, time_s - self._site.control.save_s)),
            list(self.sampler.unsaved),
        )

    async def _save(self) -> None:
        batch, alarms = self._batch(), self._controller.alarms
        keep_samples = int(self._site.control.keep_days * DAY_S / SAMPLE_S)
        self._saved_override = self._controller.cycle.overrides.active
        days = {day: account.hours for day, account in self._controller.cycle.ledger.days.items()}
        try:
            await _in_thread(lambda: database.save(self._path, batch, self._keep_hours, keep_samples))
        except Damaged as error:
            self._start_afresh(error)
        except (StoreError, OSError) as error:
            alarms.set("store", f"{self._path} cannot be written: {error}")
        else:
            alarms.set("store", None)
            self._saved_until_s, self._saved_days = batch.state["time_s"], days
            self._saved_schedule = batch.schedule or self._saved_schedule
            saved = set(batch.samples)
            while self.sampler.unsaved and self.sampler.unsaved[0] in saved:
                self.sampler.unsaved.popleft()


async def _in_thread(work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(None, work)
