"""The site file's hardware: turbine, battery and grid connection."""

import datetime as dt
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.config.base import Efficiency, FilePath, Fraction, NonNegative, Positive, Section, key_error


class Turbine(Section):
    curve: Literal["linear", "cubic", "table"] = "linear"
    rated_kw: NonNegative = 0.0
    count: int = Field(default=1, ge=0)
    cut_in_ms: NonNegative = 3.0
    rated_ms: Positive = 12.0
    cut_out_ms: Positive = 25.0
    standby_kw: NonNegative = 0.0
    curtailable: bool = False
    swept_area_m2: Positive | None = None
    air_density_kg_m3: Positive = 1.225
    rotor_efficiency: Efficiency = 0.3
    converter_efficiency: Efficiency = 0.95
    table: tuple[tuple[NonNegative, float], ...] = ()
    table_file: FilePath | None = None
    hub_height_m: Positive | None = None
    measurement_height_m: Positive | None = None
    shear_exponent: Fraction = 1 / 7

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        tabulated = bool(self.table or self.table_file)
        if tabulated != (self.curve == "table"):
            raise key_error("curve", '"table" goes with table = [[m/s, kW], ...] or table_file; give both')
        if len(self.table) == 1 or any(b[0] <= a[0] for a, b in pairwise(self.table)):
            raise key_error("table", "needs two or more [m/s, kW] pairs, in order of rising speed")
        if not tabulated and "rated_kw" not in self.model_fields_set:
            raise key_error("rated_kw", "is required; add it (0 for a site without a turbine)")
        if self.curve == "cubic" and self.swept_area_m2 is None:
            raise key_error("swept_area_m2", 'is required for curve = "cubic"; add it')
        if self.curve == "linear" and not self.cut_in_ms < self.rated_ms <= self.cut_out_ms:
            raise key_error("rated_ms", "must lie between cut_in_ms and cut_out_ms")
        if self.cut_in_ms >= self.cut_out_ms:
            raise key_error("cut_out_ms", "must be above cut_in_ms")
        if self.measurement_height_m and not self.hub_height_m:
            raise key_error("hub_height_m", "is required with measurement_height_m; add it")
        return self

    @property
    def peak_kw(self) -> float:
        """The most that all the turbines together can make."""
        return self.count * max((kw for _, kw in self.table), default=self.rated_kw)


class Battery(Section):
    capacity_kwh: Positive
    max_charge_kw: NonNegative
    max_discharge_kw: NonNegative
    chemistry: Literal["lithium", "lead-acid"] = "lithium"
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    nominal_v: Positive = 24.0
    soc_min: Fraction = 0.1
    soc_max: Fraction = 0.9
    reserve_soc: Fraction = 0.0
    charge_from_grid: bool = True
    export_to_grid: bool = True
    ramp_kw_per_s: Positive | None = None
    soh: Efficiency = 1.0
    soh_min: Fraction = 0.7
    installed: dt.date | None = None  # a later date declares a new battery
    cost_per_kwh: NonNegative = 0.0
    fade_per_cycle: Fraction = 0.0
    depth_exponent: float = Field(default=1.0, ge=1, le=4)
    c_rate_coefficient: float = Field(default=0.0, ge=0, le=5)
    calendar_fade_per_year: Fraction = 0.0
    calendar_soc_slope: float = Field(default=0.0, ge=0, le=2)

    @field_validator("installed", mode="before")
    @classmethod
    def _a_date(cls, value: Any) -> Any:
        # Left to itself, pydantic takes a number for seconds since 1970.
        try:
            return None if value is None else dt.date.fromisoformat(str(value))
        except ValueError:
            raise ValueError("should be a date, like 2026-03-01") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise key_error("soc_min", f"must be below soc_max ({self.soc_max:g})")
        if self.reserve_soc > self.soc_max:
            raise key_error("reserve_soc", f"must not be above soc_max ({self.soc_max:g})")
        if self.soh_min >= 1:
            raise key_error("soh_min", "must be below 1")
        return self

    @property
    def soc_floor(self) -> float:
        """The lowest SOC that may be used while the grid is up."""
        return max(self.soc_min, self.reserve_soc)

    @property
    def worn_out(self) -> bool:
        return self.soh <= self.soh_min


class Grid(Section):
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None
    penalty_per_kwh: NonNegative = 10.0
