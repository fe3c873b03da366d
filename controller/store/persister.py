"""Restores the controller's memory at the start, and saves it in batches, off the cycle."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import TypeVar

from controller.control.allocation.loads.orders import LoadOrder
from controller.control.strategies.override import Override
from controller.forecast import History
from controller.model.calendar import DAY_S
from controller.planning import Schedule
from controller.runtime.loop import Controller
from controller.runtime.status import Status
from controller.store import database
from controller.store.batching import SAVE_EVERY_S, BatchedSave
from controller.store.database import Damaged, StoreError
from controller.store.folder import spare_name
from controller.store.kept import kept_state, restore_kept
from controller.store.records import SAMPLE_S, Contents, Day
from controller.store.samples import RECENT, Sampler
from controller.store.state import recall, state_of
from controller.store.traces import earlier_use, mark_used

T = TypeVar("T")
_READ_AGAIN_S = 10.0
_CLOSE_WAIT_S = 15.0  # in real time


class StatePersister:
    """No failure here stops control: it raises the alarm `store`, and is tried again.

    One task at a time reads or writes, and takes its batch as it starts, so an older state never lands on a newer.
    """

    def __init__(self, controller: Controller, persist: bool) -> None:
        self._controller, self._site, self._persist = controller, controller.site, persist
        self._path = self._site.control.state_dir / database.FILE_NAME
        self._keep_hours = 24 * self._site.forecast.history_days
        self.sampler = Sampler()
        self._task: asyncio.Task[bool] | None = None
        self._save_order = BatchedSave(self._save_now)
        self._tried_s = controller.clock.monotonic()
        self._read = self._stored = self._planned = False
        self._sign: str | None = None
        self._damage: str | None = None  # until the database is rebuilt
        self._saved_until_s = -math.inf
        self._saved_schedule: Schedule | None = None
        self._saved_override: Override | None = None
        self._saved_blocks: set[str] = set()
        self._saved_days: dict[str, float] = {}

    async def restore(self) -> None:
        """If the database cannot be read yet, the books are unknown and nothing is saved until it can."""
        # Looked for before this run leaves signs of its own.
        self._sign = earlier_use(self._path.parent)
        self._controller.state.ledger.known = False
        if self._persist:
            self._controller.orders.stores |= {Override: self._save_order, LoadOrder: self._save_order}
        await self._load()

    async def _load(self) -> None:
        alarms = self._controller.alarms
        try:
            saved = await _in_thread(lambda: database.load(self._path, self._keep_hours, RECENT, self._persist))
        except Damaged as error:
            saved = Contents(damage=[str(error)])
        except (StoreError, OSError) as error:
            alarms.set("store", f"{self._path} cannot be read ({error}); the books are unknown until it can")
            return
        alarms.set("store", None)
        if damage := saved.damage + self._adopt(saved):
            self._found_damage("; ".join(damage))
        elif not saved.state and self._sign:
            self._found_empty(f"{self._sign} shows earlier use")
        self._read, self._stored = True, bool(saved.state) and not damage

    def _adopt(self, saved: Contents) -> list[str]:
        """Put what was stored behind whatever has happened since the start. Returns what was unreadable."""
        state, site = self._controller.state, self._site
        recalled, hours = recall(site, saved), state.history.since(-math.inf)
        self._saved_days = {day: account.hours for day, account in recalled.ledger.days.items()}
        self._saved_until_s = min([recalled.time_s, *(hour.start_s for hour in hours)])
        recalled.ledger.absorb(state.ledger, site)
        state.ledger = recalled.ledger
        state.clock.recall(recalled.time_s)
        self._saved_override = recalled.override
        if recalled.override:
            state.overrides.restore(recalled.override)
        state.history = History(site.zone, site.forecast.history_days, saved.hours)
        for hour in hours:
            state.history.merge(hour)
        if state.schedule is None and recalled.same_currency:
            state.schedule = saved.schedule
        self.sampler.prepend(saved.samples)
        return recalled.damage + restore_kept(state, saved.state, recalled.new_battery)

    def _found_damage(self, damage: str) -> None:
        outcome = f"it is kept as {spare_name(self._path).name}" if self._persist else "it is left as it is"
        self._damage = damage
        self._controller.alarms.set(
            "database", f"{self._path} is corrupt ({damage}); all that can be read is in use, and {outcome}"
        )

    def _found_empty(self, sign: str) -> None:
        self._controller.alarms.set(
            "database",
            f"{self._path} was missing or empty, though {sign}; to get its books back, stop and restore a backup",
        )

    def __call__(self, status: Status) -> None:
        if status.clock_trusted:
            self.sampler.add(status)
        waited_s = self._controller.clock.monotonic() - self._tried_s
        if not self._read:
            due = waited_s >= _READ_AGAIN_S
        else:
            # A new database is made at once, lest a crash leave signs of use beside none.
            first = (status.plan is not None and not self._planned) or (self._task is None and not self._stored)
            unsaved = self._controller.state.overrides.active is not self._saved_override
            # A block must not be broken, or run twice, because a crash lost its start or its end.
            unsaved |= self._running_blocks() != self._saved_blocks
            due = first or waited_s >= (SAVE_EVERY_S if unsaved else self._site.control.save_s)
        if due:
            self.save_soon()

    def _running_blocks(self) -> set[str]:
        loads = self._controller.status.loads if self._controller.status else ()
        return {load.name for load in loads if load.told_kw > 0 and self._site.loads[load.name].kind == "block"}

    def save_soon(self) -> None:
        if (self._persist or not self._read) and (self._task is None or self._task.done()):
            self._tried_s = self._controller.clock.monotonic()
            self._task = asyncio.create_task(self._sync())

    async def _save_now(self) -> bool:
        """Whether everything up to this call was saved."""
        if self._task:
            await asyncio.shield(self._task)  # its batch may be too old
        self.save_soon()
        return self._task is not None and await asyncio.shield(self._task)

    async def close(self) -> None:
        self.sampler.finish()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_WAIT_S):
                await self._save_now()
        self._save_order.cancel()

    def _batch(self) -> Contents:
        state = self._controller.state
        ledger, schedule, time_s = state.ledger, state.schedule, state.clock.time_s
        return Contents(
            state_of(self._site, ledger, time_s, state.overrides.active) | kept_state(state),
            None if schedule is self._saved_schedule else schedule,
            {
                Day(day, self._site.site.currency): account
                for day, account in ledger.days.items()
                if account.hours != self._saved_days.get(day)
            },
            state.history.since(min(self._saved_until_s, time_s - self._site.control.save_s)),
            list(self.sampler.unsaved),
        )

    async def _sync(self) -> bool:
        if not self._read:
            await self._load()
        if not (self._read and self._persist):
            return False
        self._planned = self._controller.state.plan is not None
        self._saved_override = self._controller.state.overrides.active
        self._saved_blocks = self._running_blocks()
        try:
            try:
                await self._save()
            except Damaged as error:
                self._found_damage(str(error))
                await self._save()
        except (StoreError, OSError) as error:
            self._controller.alarms.set("store", f"{self._path} cannot be written: {error}")
            return False
        self._controller.alarms.set("store", None)
        return True

    async def _save(self) -> None:
        if self._damage:
            await _in_thread(lambda: database.rebuild(self._path, self._site.site.currency))
            self._damage = None
            self._forget_saves()
        batch = self._batch()
        days = {day: account.hours for day, account in self._controller.state.ledger.days.items()}
        if await _in_thread(lambda: self._write(batch)) and self._stored:
            self._found_empty("it was in use a moment ago")
            self._forget_saves()
            return await self._save()
        self._stored, self._saved_until_s, self._saved_days = True, batch.state["time_s"], days
        self._saved_schedule = batch.schedule or self._saved_schedule
        saved = set(batch.samples)
        while self.sampler.unsaved and self.sampler.unsaved[0] in saved:
            self.sampler.unsaved.popleft()
        return None

    def _write(self, batch: Contents) -> bool:
        new = database.save(self._path, batch, self._keep_hours, int(self._site.control.keep_days * DAY_S / SAMPLE_S))
        mark_used(self._path.parent)
        return new

    def _forget_saves(self) -> None:
        """So that the next batch holds all that is in memory."""
        self._stored, self._saved_until_s, self._saved_days, self._saved_schedule = False, -math.inf, {}, None


async def _in_thread(work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(None, work)
