"""The owner's temporary instructions. They ask; the guard still decides."""

import logging
import threading
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import Field

from controller.config import InputError, Site
from controller.config.base import Fraction, Positive, Section, validate
from controller.control.strategies.dispatch import self_consume
from controller.control.types import Request, Snapshot, Window
from controller.model.calendar import iso

log = logging.getLogger("windkeep")

Mode = Literal["auto", "hold", "charge", "discharge", "self-consume", "reserve"]
MODES: tuple[Mode, ...] = get_args(Mode)
_DEFAULT_MINUTES = 60.0
_RESERVE_MINUTES = 24 * 60.0


class Command(Section):
    """An override as it is asked for, over HTTP or MQTT."""

    mode: Mode
    minutes: float | None = Field(default=None, gt=0, le=14 * 24 * 60)
    power_kw: Positive | None = None
    soc: Fraction | None = None


@dataclass(frozen=True)
class Override:
    mode: Mode
    since_s: float
    until_s: float
    source: str
    power_kw: float | None = None  # for charge and discharge; by default, as much as is allowed
    soc: float | None = None  # where to stop charging or discharging, or the reserve to keep
    reserve: "Override | None" = None  # an earlier reserve, which holds beneath this one and resumes after it

    @property
    def kept_reserve(self) -> "Override | None":
        return self if self.mode == "reserve" else self.reserve

    def is_over(self, now_s: float, run_s: float) -> bool:
        # By running time too, so that a clock set back cannot prolong it.
        return now_s >= self.until_s or run_s >= self.until_s - self.since_s

    def as_dict(self) -> dict[str, Any]:
        return {
            "mode": self.mode,
            "until": iso(self.until_s),
            "source": self.source,
            "power_kw": self.power_kw,
            "soc": self.soc,
            **({"reserve": self.reserve.as_dict()} if self.reserve else {}),
        }


def parse_override(data: Any, now_s: float, source: str) -> Override:
    """Raises `InputError`."""
    if not isinstance(data, Mapping):
        raise InputError('override: should be a JSON object, like {"mode": "hold", "minutes": 30}')
    command = validate(Command, data, "override", Path())
    minutes = command.minutes or (_RESERVE_MINUTES if command.mode == "reserve" else _DEFAULT_MINUTES)
    return Override(command.mode, now_s, now_s + 60 * minutes, source, command.power_kw, command.soc)


class Overrides:
    """Holds the one in force. Any thread may `accept` or `submit`; the newest wins at the next cycle.

    A reserve is a limit, not an action, so it ends only with its time, another reserve or `auto`.
    """

    def __init__(self) -> None:
        self.active: Override | None = None
        # Set by the store: makes `to_keep` durable, and says whether it did.
        self.store: Callable[[], Awaitable[bool]] | None = None
        self._newest: Override | None = None  # perhaps still waiting to be stored
        self._submitted: Override | None = None
        self._taken: Override | None = None
        self._newest_turn = self._submitted_turn = 0
        self._lock = threading.Lock()
        self._run_s = self._reserve_run_s = 0.0

    async def accept(self, override: Override) -> bool:
        """Store it, then submit it. It is obeyed either way; True if it, or a newer one, will outlive a restart."""
        override, turn = self._queue(override)
        try:
            return await self.store() if self.store else False
        finally:
            self._release(override, turn)

    def submit(self, override: Override) -> None:
        self._release(*self._queue(override))

    def restore(self, override: Override) -> None:
        """Submit one from before a restart, unless the owner has spoken since."""
        with self._lock:
            if self._newest is None:
                self._newest = self._submitted = override

    @property
    def to_keep(self) -> Override | None:
        """What a restart should find: the newest asked for, unless it cancels or has expired."""
        newest = self._newest
        if newest is self._taken:
            return self.active
        return None if newest is None or newest.mode == "auto" else newest

    def _queue(self, override: Override) -> tuple[Override, int]:
        with self._lock:
            reserve = before.kept_reserve if (before := self.to_keep) else None
            if reserve and override.mode not in ("auto", "reserve") and override.since_s < reserve.until_s:
                override = replace(override, reserve=reserve)
            self._newest, self._newest_turn = override, self._newest_turn + 1
            return override, self._newest_turn

    def _release(self, override: Override, turn: int) -> None:
        # Those that waited for one write wake in any order.
        with self._lock:
            if turn > self._submitted_turn:
                self._submitted, self._submitted_turn = override, turn

    def update(self, now_s: float, elapsed_s: float) -> None:
        self._reserve_run_s += elapsed_s
        if (new := self._submitted) is not self._taken and new is not None:
            if self.active is None or new.kept_reserve is not self.active.kept_reserve:
                self._reserve_run_s = 0.0
            # `active` first: another thread's `to_keep` reads it once `_taken` is the newest.
            self.active, self._taken, self._run_s = None if new.mode == "auto" else new, new, 0.0
            given = "".join(
                f", {key} {value:g}" for key in ("power_kw", "soc") if (value := getattr(new, key)) is not None
            )
            log.info(
                "Override from %s: %s",
                new.source,
                f"{new.mode}{given}, until {iso(new.until_s)}" if self.active else "auto",
            )
        elif self.active:
            self._run_s += elapsed_s
        if self.active and self.active.reserve and self.active.reserve.is_over(now_s, self._reserve_run_s):
            log.info("Override reserve has expired")
            self.active = replace(self.active, reserve=None)
        if self.active and self.active.is_over(now_s, self._run_s):
            log.info("Override %s has expired", self.active.mode)
            self.active, self._run_s = self.active.reserve, self._reserve_run_s


def battery_limits(site: Site, override: Override | None) -> dict[str, float]:
    """The SOC limits under this override. It can only narrow those of `site`."""
    battery = site.battery
    floor, ceiling = battery.reserve_soc, battery.soc_max
    if override and override.soc is not None and override.mode == "charge":
        ceiling = min(ceiling, max(override.soc, battery.soc_floor))
    if override and override.soc is not None and override.mode == "discharge":
        floor = max(floor, min(override.soc, ceiling))
    elif override and (reserve := override.kept_reserve):
        floor = max(floor, min(1.0 if reserve.soc is None else reserve.soc, ceiling))
    return {"reserve_soc": floor, "soc_max": ceiling}


def overriding(site: Site, override: Override, snapshot: Snapshot) -> Request | None:
    """What the override asks of the battery; None if it leaves that to the schedule."""
    grid, battery = site.grid, site.battery
    # Unless a power is named, the grid limits are kept.
    import_room_kw = battery.max_charge_kw if grid.import_limit_kw is None else grid.import_limit_kw - snapshot.net_kw
    export_room_kw = (
        battery.max_discharge_kw if grid.export_limit_kw is None else grid.export_limit_kw + snapshot.net_kw
    )
    match override.mode:
        case "hold":
            return Request(0.0, "hold", "Holding the charge, as you asked")
        case "charge":
            power_kw = override.power_kw or min(max(import_room_kw, 0.0), battery.max_charge_kw)
            limit_kw = None if override.power_kw else grid.import_limit_kw
            window = None if limit_kw is None else Window(limit_kw, -battery.max_charge_kw, 0.0)
            return Request(-power_kw, "charge", "Charging, as you asked", window)
        case "discharge":
            power_kw = override.power_kw or min(max(export_room_kw, 0.0), battery.max_discharge_kw)
            limit_kw = None if override.power_kw else grid.export_limit_kw
            window = None if limit_kw is None else Window(-limit_kw, 0.0, battery.max_discharge_kw)
            return Request(power_kw, "discharge", "Discharging, as you asked", window)
        case "self-consume":
            return self_consume(snapshot, "Following supply and load, as you asked")
    return None
