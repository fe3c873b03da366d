"""Scenario files: what happens to the plant and when, and what must follow."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from controller.config import InputError, Site, parse_site
from controller.config.base import (
    Fraction,
    NonNegative,
    Positive,
    Section,
    key_error,
    locate,
    merged,
    read_toml,
    validate,
)
from controller.config.devices import LIMIT_INPUTS, POWERS, SOURCE_LIMITS
from controller.config.load import anchored, site_tables
from controller.control.limit_orders import parse_limit
from controller.files.errors import suggest
from hil.stimuli import FAULT_PREFIX, READY_PREFIX, ROOM_PREFIX, STIMULI
from hil.twin import FAULTS, Fault

VALUES = ("soc", *POWERS, "setpoint_kw", *SOURCE_LIMITS)
_LOAD_VALUE = re.compile(r"loads\.(.+)\.(kw|kwh|ready)")
_SOFT = ("tariff", "planner", "forecast")


class LoadEvent(Section):
    ready: bool | None = None  # a car arrives or leaves
    room_kwh: NonNegative | None = None  # what it can take until it is full


class Event(Section):
    at_s: NonNegative
    wind_speed_ms: NonNegative | None = None
    solar_kw: NonNegative | None = None  # what the panels could make
    load_kw: float | None = None
    soc: Fraction | None = None
    grid_ok: bool | None = None
    battery_ok: bool | None = None
    broker_ok: bool | None = None
    import_limit_kw: NonNegative | None = None  # these three are what the points of the same names read
    export_limit_kw: NonNegative | None = None
    limit_contact: bool | None = None
    limit: dict[str, Any] | None = None  # an order, as `POST /api/limit` takes it
    loads: dict[str, LoadEvent] = Field(default_factory=dict)
    faults: dict[str, Fault] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_an_order(self) -> Self:
        if self.limit is not None:
            if {"start", "end"} & self.limit.keys():
                raise key_error("limit", "begins at at_s and lasts for minutes; remove start and end")
            try:
                parse_limit(self.limit, 0.0)
            except InputError as error:
                raise ValueError(str(error)) from None
        return self

    @property
    def stimuli(self) -> dict[str, float]:
        given = {name: getattr(self, name.removeprefix("set_")) for name in STIMULI}
        for name, load in self.loads.items():
            given |= {READY_PREFIX + name: load.ready, ROOM_PREFIX + name: load.room_kwh}
        faults = {FAULT_PREFIX + device: float(FAULTS.index(fault)) for device, fault in self.faults.items()}
        return {name: float(value) for name, value in given.items() if value is not None} | faults


class Expect(Section):
    """Holds in every cycle from `from_s` to `to_s`, or with `when = "once"` in at least one."""

    from_s: NonNegative = 0.0
    to_s: Positive | None = None
    when: Literal["always", "once"] = "always"
    mode: str | None = None
    alarm: str | None = None  # "none" for no alarm at all
    value: str | None = None
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.value is not None and self.value not in VALUES and not _LOAD_VALUE.fullmatch(self.value):
            raise key_error("value", f"unknown value; {suggest(self.value, VALUES)}")
        if (self.value is None) != (self.min is None and self.max is None):
            raise key_error("value", "goes with min, max or both")
        if not (self.mode or self.alarm or self.value):
            raise ValueError("needs a mode, an alarm or a value to expect")
        return self


class Script(Section):
    description: str = ""
    site: str = "bench"
    changes: dict[str, Any] = Field(default_factory=dict)
    duration_s: Positive
    events: tuple[Event, ...] = ()
    expect: tuple[Expect, ...] = ()

    @model_validator(mode="after")
    def _within_the_run(self) -> Self:
        for key, times in (("events", [e.at_s for e in self.events]), ("expect", [e.from_s for e in self.expect])):
            if max(times, default=0) >= self.duration_s:
                raise key_error(key, f"one begins at {max(times):g} s, when the run has ended; raise duration_s")
        return self


@dataclass(frozen=True)
class Scenario:
    name: str
    script: Script
    site: Site


def load_scenario(name: str, site_path: Path | None = None) -> Scenario:
    """With `site_path`, an external rig's site takes the place of the scenario's own."""
    path = locate(name, "scenarios")
    script = validate(Script, read_toml(path), name, path.parent)
    base = (site_path or locate(script.site, "sites", path.parent)).absolute()
    # On a real rig, a scenario may change prices and plans, but never the hardware's limits or wiring.
    changes = {key: table for key, table in script.changes.items() if not site_path or key in _SOFT}
    tables = merged(site_tables(base), anchored(changes, path.absolute().parent))
    if "devices" in changes:
        tables["devices"] = changes["devices"]
    site = parse_site(tables, f"{name}: its site", base.parent)
    site.require_controllable(f"{name}: its site")
    unknown = {device for event in script.events for device in event.faults} - set(site.devices)
    if unknown and not site_path:
        device = min(unknown)
        raise InputError(f"{name}: events: faults.{device}: no such device; {suggest(device, site.devices)}")
    if not site_path and "solar" not in site.fitted_sources and any(event.solar_kw for event in script.events):
        raise InputError(
            f'{name}: events: solar_kw: its site has no panels; add [changes.solar], or use "bench-hybrid"'
        )
    named = {match[1] for expect in script.expect if (match := _LOAD_VALUE.fullmatch(expect.value or ""))}
    named |= {load for event in script.events for load in event.loads}
    if not site_path and (unknown := named - set(site.loads)):
        raise InputError(f"{name}: loads.{min(unknown)}: its site has no such load; add [changes.loads.{min(unknown)}]")
    for point in LIMIT_INPUTS:
        if not site_path and point not in site.points and any(f"set_{point}" in e.stimuli for e in script.events):
            raise InputError(f"{name}: events: {point}: no device of its site has that point; add it")
    return Scenario(path.stem, script, site.model_copy(update={"web": None, "feeds": {}}))


def needs_own_hardware(script: Script) -> bool:
    return bool(set(script.changes) - {*_SOFT, "simulation"})
