"""The adequacy study's table: generators, load, wind farms and storage."""

from functools import cache
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from controller.config.base import BUNDLED, Fraction, NonNegative, Positive, Section, key_error, read_toml, validate
from controller.config.data import Source
from controller.model.arrays import Array
from sim.studies.study import Settings

Correlation = Annotated[float, Field(ge=-1, le=1)]
Day = Annotated[tuple[NonNegative, ...], Field(min_length=24, max_length=24)]


class Units(Section):
    """Alike generators, each either up or down."""

    mw: Positive
    count: int = Field(default=1, ge=1, le=1000)
    mttf_h: Annotated[float, Field(ge=1)]
    mttr_h: Annotated[float, Field(ge=1)]

    @property
    def outage_rate(self) -> float:
        return self.mttr_h / (self.mttf_h + self.mttr_h)


class Season(Section):
    weeks: tuple[int, ...]  # counted from 1
    weekday: Day
    weekend: Day


class LoadShape(Section):
    """Percentages: of the year's peak by week, of the week's by day from Monday, of the day's by hour."""

    weekly: tuple[NonNegative, ...] = Field(min_length=1)
    daily: tuple[NonNegative, ...] = Field(min_length=7, max_length=7)
    seasons: tuple[Season, ...]

    @model_validator(mode="after")
    def _covers_every_week(self) -> Self:
        if sorted(week for season in self.seasons for week in season.weeks) != list(range(1, len(self.weekly) + 1)):
            raise key_error("seasons", "must hold each week once")
        return self

    def hourly(self, peak: float) -> Array:
        season_of = {week: season for season in self.seasons for week in season.weeks}
        hours = np.array([[season_of[w].weekday] * 5 + [season_of[w].weekend] * 2 for w in sorted(season_of)])
        load = peak * np.array(self.weekly)[:, None, None] * np.array(self.daily)[:, None] * hours / 1e6
        # A load exactly equal to the capacity is met; rounding must not tip such ties.
        return np.asarray(np.round(load.ravel(), 8))


class WindFarm(Section):
    """Its Weibull distribution is given, or fitted to a file of wind speeds."""

    shape: Positive | None = None
    scale_ms: Positive | None = None
    wind: Source | None = None

    @model_validator(mode="after")
    def _has_a_climate(self) -> Self:
        if bool(self.wind) == bool(self.shape and self.scale_ms):
            raise ValueError("needs either shape and scale_ms, or a wind file")
        return self


class Adequacy(Settings):
    units: tuple[Units, ...] = Field(min_length=1)
    peak_mw: Positive | None = None
    load_shape: LoadShape | None = None
    load: Source | None = None
    farms: tuple[WindFarm, ...] = ()
    wind_share: NonNegative = 0.0  # installed wind over peak load, split equally
    correlation: Correlation | tuple[tuple[Correlation, ...], ...] = 0.0
    persistence: Annotated[float, Field(ge=0, lt=1)] = 0.0
    cut_in_ms: NonNegative = 3.0
    rated_ms: Positive = 12.0
    cut_out_ms: Positive = 25.0
    storage_mwh: NonNegative = 0.0
    soc_min: Fraction = 0.2
    years: int = Field(default=2000, ge=2)
    sweep_years: int = Field(default=500, ge=2)
    correlation_sweep: tuple[Correlation, ...] = ()
    storage_sweep_mwh: tuple[NonNegative, ...] = ()
    wind_share_sweep: tuple[NonNegative, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.farms and (self.wind_share or self.storage_mwh or self.wind_share_sweep or self.storage_sweep_mwh):
            raise key_error("farms", "wind, and the storage that it charges, need at least one farm")
        if not self.cut_in_ms < self.rated_ms <= self.cut_out_ms:
            raise key_error("rated_ms", "must lie between cut_in_ms and cut_out_ms")
        matrix, count = self.correlation, len(self.farms)
        if isinstance(matrix, tuple) and (
            [*map(len, matrix)] != [count] * count or matrix != tuple(zip(*matrix, strict=True))
        ):
            raise key_error("correlation", "a matrix must be symmetric, with a row and a column for each farm")
        return self


@cache
def rts_load_shape() -> Array:
    """The IEEE Reliability Test System's 8736 hours, as shares of the peak."""
    tables = read_toml(BUNDLED / "studies" / "adequacy" / "rts79.toml")
    return validate(LoadShape, tables["adequacy"]["load_shape"], "rts79", Path()).hourly(1.0)
