"""The battery's keys for ageing and what it costs."""

from pydantic import Field

from controller.config.base import Fraction, NonNegative, Section


class AgeingKeys(Section):
    soh_min: Fraction = 0.7
    cost_per_kwh: NonNegative = 0.0
    fade_per_cycle: Fraction = 0.0
    depth_exponent: float = Field(default=1.0, ge=1, le=4)
    c_rate_coefficient: float = Field(default=0.0, ge=0, le=5)
    calendar_fade_per_year: Fraction = 0.0
    calendar_soc_slope: float = Field(default=0.0, ge=0, le=2)
