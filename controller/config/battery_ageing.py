"""The battery's keys for ageing and what it costs. A preset and a warranty fill in those that are not given."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.config.base import Efficiency, Fraction, NonNegative, Positive, Section, key_error

_PRESET_KEYS = ("fade_per_cycle", "depth_exponent", "calendar_fade_per_year", "calendar_soc_slope")
# Round figures for cells near 25 °C. The first is a fifth of the capacity over so many full cycles.
PRESETS = {
    "lfp": (0.2 / 6000, 1.1, 0.01, 0.5),
    "nmc": (0.2 / 4000, 1.5, 0.012, 1.0),
    "lead-acid": (0.2 / 500, 1.3, 0.02, 0.0),
}
_WARRANTY_C_RATE = 0.5


class Warranty(Section):
    """A use, and the share of the capacity that is left after it."""

    remaining: Efficiency
    cycles: float | None = Field(default=None, ge=1)
    throughput_kwh: Positive | None = None  # discharged
    depth: Efficiency = 1.0
    years: float | None = Field(default=None, gt=0, le=100)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.remaining == 1:
            raise key_error("remaining", "must be below 1")
        if self.cycles is None and self.throughput_kwh is None:
            raise key_error("cycles", "is required, or else throughput_kwh; for unlimited cycles, give 365 a year")
        return self

    def cycles_of(self, capacity_kwh: float) -> float:
        """Whichever limit comes first. Each cycle gives less as the capacity fades."""
        cycle_kwh = capacity_kwh * self.depth * (1 + self.remaining) / 2
        return min(self.cycles or math.inf, (self.throughput_kwh or math.inf) / cycle_kwh)


class AgeingKeys(Section):
    capacity_kwh: Positive
    chemistry: Literal["lithium", "lead-acid"] = "lithium"
    ageing: Literal["lfp", "nmc", "lead-acid"] | None = None
    warranty: Warranty | None = None
    soh_min: Fraction = 0.7
    cost_per_kwh: NonNegative = 0.0
    fade_per_cycle: Fraction = 0.0
    depth_exponent: float = Field(default=1.0, ge=1, le=4)
    c_rate_coefficient: float = Field(default=0.0, ge=0, le=5)
    calendar_fade_per_year: Fraction = 0.0
    calendar_soc_slope: float = Field(default=0.0, ge=0, le=2)

    @model_validator(mode="after")
    def _fill_ageing(self) -> Self:
        # Through __dict__, since the model is frozen and these keys must not pass for given ones.
        given = self.model_fields_set
        if self.ageing:
            if "chemistry" in given and (self.chemistry == "lead-acid") != (self.ageing == "lead-acid"):
                raise key_error("ageing", f'"{self.ageing}" does not fit chemistry = "{self.chemistry}"; change one')
            preset = zip(_PRESET_KEYS, PRESETS[self.ageing], strict=True)
            self.__dict__.update({key: value for key, value in preset if key not in given})
        if self.warranty:
            if "fade_per_cycle" in given:
                raise key_error("fade_per_cycle", "is worked out from the warranty; remove one of the two")
            self.__dict__.update(self._warranted(self.warranty))
        return self

    def _warranted(self, warranty: Warranty) -> dict[str, float]:
        """The rates for which, at a mean SOC of a half,

        1 - remaining = cycles fade_per_cycle depth^k exp(c C) + years calendar_fade_per_year
        """
        lost, years, per_year = 1 - warranty.remaining, warranty.years or 0.0, self.calendar_fade_per_year
        stress = warranty.depth**self.depth_exponent * math.exp(self.c_rate_coefficient * _WARRANTY_C_RATE)
        full_cycles = warranty.cycles_of(self.capacity_kwh) * stress
        if full_cycles < 1:
            raise key_error("warranty", "comes to less than one full cycle; check cycles, depth and throughput_kwh")
        if self.ageing and years and "calendar_fade_per_year" not in self.model_fields_set:
            per_year *= lost / (full_cycles * self.fade_per_cycle + years * per_year)
        elif years * per_year >= lost:
            problem = f"alone loses {years * per_year:g} in the warranty's years, and the warranty allows {lost:g}"
            raise key_error("calendar_fade_per_year", f"{problem}; lower or remove it")
        if per_year > 1:
            raise key_error("warranty", "would wear the battery out within a year; check years and cycles")
        return {"fade_per_cycle": (lost - years * per_year) / full_cycles, "calendar_fade_per_year": per_year}
