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
        return self
