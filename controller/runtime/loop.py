"""The loop that runs the cycle once a period, until it is told to stop."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from controller.config import InputError, Site
from controller.control.accounting.ledger import local_date
from controller.control.alarms import Alarms
from controller.control.allocation.loads.orders import LoadOrder, LoadStatus
from controller.control.cycle import Cycle
from controller.control.measurement.readings import Readings
from controller.control.measurement.snapshot import with_derived
from controller.control.ports import Device
from controller.control.types import Request
from controller.runtime.clock import Clock
from controller.runtime.load_messages import order_as_dict, parse_load_order
from controller.runtime.pool import Pool
from controller.runtime.status import Observer, Status

log = logging.getLogger("windkeep")
# Gusts can change the reason every second; the log gets each one at most this often.
_LOG_AGAIN_S = 300.0


class Controller:
    def __init__(
        self, site: Site, devices: Mapping[str, Device], clock: Clock, alarms: Alarms, dry_run: bool = False
    ) -> None:
        self.site, self.clock, self.alarms = site, clock, alarms
        self.cycle = Cycle(site, alarms, dry_run)
        self.dry_run = dry_run
        self.observers: list[Observer] = []
        self.status: Status | None = None
        self.missed_cycles = 0
        self.page_url: str | None = None
        # Set by the store: saves everything soon, and says whether it did.
        self.store: Callable[[], Awaitable[bool]] | None = None
        self._unlogged: dict[str, tuple[str, LoadOrder]] = {}
        self._readings = Readings(site)
        self._pool = Pool(site, devices, self._readings, clock, dry_run)
        self._decided_s = -math.inf
        self._logged_s: dict[str, float] = {}

    async def run(self, stop: asyncio.Event) -> None:
        """Control the plant until `stop` is set. However it ends, the devices are released."""
        period_s, due_s = self.site.control.period_s, self.clock.monotonic()
        try:
            while not stop.is_set():
                await self._step(max(self.clock.monotonic() - due_s, 0.0))
                # Cycles whose whole period has already passed are dropped, not made up in a rush.
                missed = max(int((self.clock.monotonic() - due_s) / period_s) - 1, 0)
                self.missed_cycles += missed
                due_s += (missed + 1) * period_s
                await self.clock.wait(stop, due_s - self.clock.monotonic())
        finally:
            self.cycle.replanner.cancel()
            await self._pool.release()

    def order_load(self, command: Any, source: str) -> LoadOrder:
        """Any thread may call it. Raises `InputError`."""
        loads, now_s = self.cycle.loads, self.clock.now()
        order = parse_load_order(command, self.site, loads.statuses(), now_s)
        try:
            loads.order(order, now_s)
        except ValueError as error:
            raise InputError(f"load order: {error}") from None
        self._unlogged[order.load] = (source, order)
        return order

    async def _step(self, late_s: float) -> None:
        period_s, cycle = self.site.control.period_s, self.cycle
        await self._pool.poll(wait_s=0.5 * period_s)
        now_s, monotonic_s = self.clock.now(), self.clock.monotonic()
        values, lacking = self._readings.fresh(monotonic_s)
        # After a stall nobody knows what flowed, so no more than two periods are booked.
        elapsed_s, self._decided_s = min(monotonic_s - self._decided_s, 2 * period_s), monotonic_s
        elapsed_s = elapsed_s if self.status else 0.0
        cycle.in_force = self._pool.in_force
        try:
            request = cycle.decide(now_s, elapsed_s, values, lacking)
        except Exception as error:
            request = cycle.fall_back(f"internal error {error!r}")
            if self.status is None or self.status.reason != request.reason:
                log.exception("The cycle failed")
        await self._pool.write(cycle.setpoint, wait_s=0.3 * period_s)
        try:
            cycle.observe(elapsed_s)
        except Exception as error:
            self.alarms.set("books", f"Bookkeeping failed: {error!r}")
        problems = self._pool.problems
        for name, problem in problems.items():
            self.alarms.set(f"device {name}", problem)
        self._log(request, monotonic_s)
        self.status = Status(
            time_s=now_s,
            monotonic_s=monotonic_s,
            cycle=self.status.cycle + 1 if self.status else 1,
            late_s=late_s,
            missed_cycles=self.missed_cycles,
            dry_run=self.dry_run,
            mode=request.mode,
            reason=request.reason,
            values=with_derived(self.site.powers, values),
            site=cycle.site,
            books=cycle.ledger.books(local_date(self.site, now_s)),
            override=cycle.overrides.active,
            setpoint=cycle.setpoint,
            prices=cycle.prices,
            plan=cycle.replanner.plan,
            devices=problems,
            alarms=dict(self.alarms.active),
            meter_delay_s=cycle.screen.meter.delay_s,
            caps=cycle.limits.caps,
            limits=cycle.limits.known,
            battery=cycle.learning.shown,
            loads=self._loads() if self.site.loads else (),
        )
        self._publish(self.status)

    def _loads(self) -> tuple[LoadStatus, ...]:
        # Only each load's last order of the cycle, so that a flood cannot fill the log.
        for name in list(self._unlogged):
            source, order = self._unlogged.pop(name)
            given = ", ".join(f"{key} {value}" for key, value in order_as_dict(order).items() if value is not None)
            log.info("Order from %s for the load %r: %s", source, order.load, given)
        try:
            loads = self.cycle.loads.statuses()
        except Exception as error:
            self.alarms.set("load_status", f"The loads cannot be shown: {error!r}")
            return ()
        self.alarms.set("load_status", None)
        return loads

    def _publish(self, status: Status) -> None:
        failure = None
        for observer in self.observers:
            try:
                observer(status)
            except Exception as error:
                failure = f"Publishing or storing failed: {error!r}"
        self.alarms.set("telemetry", failure)

    def _log(self, request: Request, monotonic_s: float) -> None:
        last = self.status
        if last and last.reason == request.reason:
            return
        self._logged_s = {key: at_s for key, at_s in self._logged_s.items() if monotonic_s - at_s < _LOG_AGAIN_S}
        gist = "".join(filter(str.isalpha, request.reason))
        if last is None or last.mode != request.mode or gist not in self._logged_s:
            self._logged_s[gist] = monotonic_s
            level = logging.WARNING if request.mode == "safe" else logging.INFO
            log.log(level, "Battery %+.2f kW: %s", self.cycle.setpoint.battery_kw, request.reason)
