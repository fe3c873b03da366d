"""The site file's battery and grid connection."""

import datetime as dt
from typing import Any, Literal, Self

from pydantic import SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from controller.config.base import Efficiency, Fraction, NonNegative, Positive, Section, key_error
from controller.config.battery_ageing import AgeingKeys
from controller.config.battery_care import CareKeys
from controller.config.battery_losses import Losses
from controller.config.hours import Hours
from controller.config.sources import SOURCES
from controller.files.errors import suggest


class Battery(Losses, CareKeys, AgeingKeys):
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
    installed: dt.date | None = None  # a later date declares a new battery
    learn: bool = True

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


class GridPeriod(Hours):
    """Limits that replace the grid's own in part of the local calendar."""

    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.import_limit_kw is None and self.export_limit_kw is None:
            raise key_error("import_limit_kw", "a period needs import_limit_kw or export_limit_kw; add one")
        return self


class Grid(Section):
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None
    periods: tuple[GridPeriod, ...] = ()
    penalty_per_kwh: NonNegative = 10.0
    curtail_first: str = "solar"
    # The grid operator's limit while the point `limit_contact` is on.
    contact_import_kw: NonNegative | None = None
    contact_export_kw: NonNegative | None = None
    input_hold_minutes: NonNegative = 60.0

    @model_validator(mode="after")
    def _names_a_source(self) -> Self:
        if self.curtail_first not in SOURCES:
            raise key_error("curtail_first", f"is not a source; {suggest(self.curtail_first, SOURCES)}")
        return self

    @property
    def hard(self) -> bool:
        """Whether the limits hold at any price. Writing `penalty_per_kwh` makes them a price instead."""
        return "penalty_per_kwh" not in self.model_fields_set

    @model_serializer(mode="wrap")
    def _without_an_unwritten_penalty(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # Loaded again, the default would count as written.
        return {key: value for key, value in dump(self).items() if not (self.hard and key == "penalty_per_kwh")}
