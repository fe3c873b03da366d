"""The site file's sources of power."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.config.base import Efficiency, FilePath, Fraction, NonNegative, Positive, Section, key_error

# Each kind of source, and its table in the site file. A source NAME has the points NAME_kw and NAME_limit_kw.
SOURCES = {"wind": "turbine", "solar": "solar"}


class Source(Section):
    """All that planning and control know of a source."""

    curtailable: bool = False

    @property
    def peak_kw(self) -> float:
        """The most that it can make; 0 where the site has none."""
        raise NotImplementedError

    @property
    def most_draw_kw(self) -> float:
        """What it may take while it stands by."""
        return 0.0

    @property
    def shared_inverter_kw(self) -> float | None:
        """The rating of the battery's inverter, if this source feeds in through it."""
        return None


class Turbine(Source):
    curve: Literal["linear", "cubic", "table"] = "linear"
    rated_kw: NonNegative = 0.0
    count: int = Field(default=1, ge=0)
    cut_in_ms: NonNegative = 3.0
    rated_ms: Positive = 12.0
    cut_out_ms: Positive = 25.0
    standby_kw: NonNegative = 0.0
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

    @property
    def most_draw_kw(self) -> float:
        return self.count * self.standby_kw


class Panels(Section):
    """One array. Without an azimuth it faces the equator."""

    rated_kw: NonNegative = 0.0
    tilt: float = Field(default=30.0, ge=0, le=90)
    azimuth: float | None = Field(default=None, ge=0, le=360)  # a compass bearing: 180 is south


class Solar(Panels, Source):
    arrays: tuple[Panels, ...] = ()
    coupling: Literal["ac", "dc"] = "ac"
    inverter_kw: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.arrays and (own := self.model_fields_set & set(Panels.model_fields)):
            raise key_error(min(own), "belongs in each of the arrays, when there are several")
        if self.model_fields_set and any("rated_kw" not in each.model_fields_set for each in self.every_array):
            raise key_error("arrays" if self.arrays else "rated_kw", "each array needs rated_kw; add it")
        if self.coupling == "dc" and self.inverter_kw is None:
            raise key_error("inverter_kw", "is required with DC coupling: the AC rating of the shared inverter")
        return self

    @property
    def every_array(self) -> tuple[Panels, ...]:
        return self.arrays or (self,)

    @property
    def peak_kw(self) -> float:
        """DC-coupled panels can pass their inverter's rating, into the battery."""
        panels_kw = sum(array.rated_kw for array in self.every_array)
        return min(panels_kw, self.inverter_kw) if self.inverter_kw and self.coupling == "ac" else panels_kw

    @property
    def shared_inverter_kw(self) -> float | None:
        return self.inverter_kw if self.coupling == "dc" else None
