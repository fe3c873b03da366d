"""The site file's loads that can wait."""

from typing import Literal, Self

from pydantic import model_validator

from controller.config.base import NonNegative, Positive, key_error
from controller.config.hours import Hours


def taken_point(load: str) -> str:
    """The reading of the power that a load takes."""
    return f"loads.{load}.kw"


def ready_point(load: str) -> str:
    """The reading that is 0 while a load can take nothing, as when a car is away."""
    return f"loads.{load}.ready"


class Load(Hours):
    """Its hours are its daily window. One that crosses midnight belongs to the day on which it opens."""

    kind: Literal["block", "switch", "variable"]
    power_kw: Positive
    min_kw: NonNegative = 0.0
    energy_kwh: Positive | None = None  # needed in each window; with a worth, the most that it can take
    value_per_kwh: float | None = None
    min_on_minutes: NonNegative = 0.0
    min_off_minutes: NonNegative = 0.0
    safe: Literal["off", "on"] = "off"  # in the safe state, and when Windkeep stops

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_kw > self.power_kw:
            raise key_error("min_kw", f"must not be above power_kw ({self.power_kw:g})")
        if self.kind == "block" and self.value_per_kwh is not None:
            raise key_error("value_per_kwh", "is for a switch or a variable load; a block has energy_kwh")
        if self.kind == "block" and self.energy_kwh is None:
            raise key_error("energy_kwh", "is missing; a block needs the energy of one run")
        if self.min_kw and self.kind != "variable":
            raise key_error("min_kw", f"is for a variable load; a {self.kind} is off or at power_kw")
        hours = ((self.end - self.start) % 1440 or 1440) / 60
        if self.value_per_kwh is None and (self.energy_kwh or 0.0) > self.power_kw * hours + 1e-9:
            most = f"{self.power_kw:g} kW for {hours:g} h gives {self.power_kw * hours:g} kWh"
            raise key_error("energy_kwh", f"does not fit the window: {most}; lower it, or widen start and end")
        for key in ("min_on_minutes", "min_off_minutes"):
            if getattr(self, key) >= 1440:
                raise key_error(key, "must be less than a day")
        return self

    @property
    def least_kw(self) -> float:
        """The lowest power at which it can run."""
        return self.min_kw if self.kind == "variable" else self.power_kw
