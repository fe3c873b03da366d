"""Scenario files: what happens to the plant and when, and what must follow."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.config import InputError, Site, parse_site
from controller.config.base import (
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
from controller.files.errors import suggest
from hil.events import Event

VALUES = ("soc", *POWERS, "setpoint_kw", *SOURCE_LIMITS)
_LOAD_VALUE = re.compile(r"loads\.(.+)\.(kw|kwh|ready)")
_SOFT = ("tariff", "planner", "forecast")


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
    site: str | dict[str, Any] = "bench"  # a name, or the tables of a whole site file
    changes: dict[str, Any] = Field(default_factory=dict)
    start: dt.datetime | None = None  # in the site's zone, unless it has an offset
    duration_s: Positive
    check_invariants: bool = False
    events: tuple[Event, ...] = ()
    expect: tuple[Expect, ...] = ()

    @field_validator("site", mode="before")
    @classmethod
    def _names_or_is_a_site(cls, value: Any) -> Any:
        if not isinstance(value, str | dict):
            raise ValueError("should be the name of a site file or a bundled site, or the tables of a site")
        return value

    @field_validator("start", mode="before")
    @classmethod
    def _is_an_instant(cls, value: Any) -> Any:
        # Left to itself, pydantic takes a number for seconds since 1970.
        try:
            start = dt.datetime.fromisoformat(str(value))
        except ValueError:
            raise ValueError("should be a date and a time, like 2026-03-02T17:30:00") from None
        if not 2001 <= start.year <= 2200:
            raise ValueError("should be in the years 2001 to 2200; for a wrong clock, use an event's clock_error_s")
        return start

    @property
    def in_memory(self) -> bool:
        """Whether the devices are reached without sockets, which repeats exactly and can be cut off at any instant."""
        return self.check_invariants or any(event.restart == "crash" for event in self.events)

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

    @property
    def start_s(self) -> float | None:
        """The true time at which it begins, if the script says."""
        start = self.script.start
        return None if start is None else start.replace(tzinfo=start.tzinfo or self.site.zone).timestamp()


def load_scenario(name: str, site_path: Path | None = None) -> Scenario:
    """With `site_path`, an external rig's site takes the place of the scenario's own."""
    path = locate(name, "scenarios")
    return replace(parse_scenario(read_toml(path), name, path.parent, site_path), name=path.stem)


def parse_scenario(
    document: Mapping[str, Any], name: str, folder: Path = Path(), site_path: Path | None = None
) -> Scenario:
    """Build a scenario from the tables of a scenario file. Paths in it are relative to `folder`."""
    script = validate(Script, document, name, folder)
    if isinstance(script.site, str) or site_path:
        base = (site_path or locate(str(script.site), "sites", folder)).absolute()
        own_tables, site_folder = site_tables(base), base.parent
    else:
        own_tables, site_folder = script.site, folder.absolute()
    # On a real rig, a scenario may change prices and plans, but never the hardware's limits or wiring.
    changes = {key: table for key, table in script.changes.items() if not site_path or key in _SOFT}
    tables = merged(own_tables, anchored(changes, folder.absolute()))
    if "devices" in changes:
        tables["devices"] = changes["devices"]
    site = parse_site(tables, f"{name}: its site", site_folder)
    site.require_controllable(f"{name}: its site")
    if not site_path:
        _require_what_is_named(script, site, name)
    return Scenario(name, script, site.model_copy(update={"web": None, "feeds": {}}))


def _require_what_is_named(script: Script, site: Site, name: str) -> None:
    """Refuse a script that speaks of a device, a load or a point that its site lacks."""
    if unknown := {device for event in script.events for device in event.faults} - set(site.devices):
        device = min(unknown)
        raise InputError(f"{name}: events: faults.{device}: no such device; {suggest(device, site.devices)}")
    if "solar" not in site.fitted_sources and any(event.solar_kw for event in script.events):
        raise InputError(
            f'{name}: events: solar_kw: its site has no panels; add [changes.solar], or use "bench-hybrid"'
        )
    named = {match[1] for expect in script.expect if (match := _LOAD_VALUE.fullmatch(expect.value or ""))}
    named |= {load for event in script.events for load in event.loads}
    named |= {event.load_order.load for event in script.events if event.load_order}
    if unknown := named - set(site.loads):
        raise InputError(f"{name}: loads.{min(unknown)}: its site has no such load; add [changes.loads.{min(unknown)}]")
    for point in LIMIT_INPUTS:
        if point not in site.points and any(f"set_{point}" in event.stimuli for event in script.events):
            raise InputError(f"{name}: events: {point}: no device of its site has that point; add it")


def needs_own_hardware(script: Script) -> bool:
    return isinstance(script.site, dict) or bool(set(script.changes) - {*_SOFT, "simulation"})
