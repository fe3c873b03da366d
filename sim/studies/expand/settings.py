"""The expansion study's table. The site gives the turbines, the battery's kind and price, and the power price."""

from typing import Annotated, Literal

from pydantic import Field

from controller.config.base import Fraction, NonNegative, Positive, Section
from sim.studies.study import Settings


class Transformer(Section):
    rating_kva: Positive
    cooling: Literal["distribution", "ONAN", "ONAF", "OF", "OD"] = "ONAN"
    cost: NonNegative = 0.0
    hot_spot_limit_c: float = Field(default=120.0, ge=60, le=180)
    top_oil_limit_c: float = Field(default=105.0, ge=50, le=140)
    max_load: float = Field(default=1.5, gt=0, le=3)
    upgraded_paper: bool = True
    life_hours: Positive = 180_000.0
    ambient_c: float = Field(default=15.0, ge=-40, le=45)
    ambient_swing_c: float = Field(default=8.0, ge=-30, le=30)  # warmer in July; negative south of the equator


class Expand(Settings):
    transformer: Transformer
    added_turbines: int = Field(ge=0)
    turbine_cost_per_kw: NonNegative
    upkeep: Fraction = 0.015
    battery_cost_per_kw: NonNegative = 0.0
    battery_upkeep: Fraction = 0.03
    max_kwh: Positive | None = None
    max_kw: Positive | None = None
    bidding: Literal["auto", "day-ahead", "seasonal"] = "auto"  # day-ahead where the data has a forecast
    shortfall_penalty: float = Field(default=2.0, gt=1)
    surplus_price: float = Field(default=0.0, ge=0, le=1)
    penalty_sweep: tuple[Annotated[float, Field(gt=1)], ...] = (1.5, 2.0, 3.0, 4.0)
    certificate_per_kwh: float = 0.0
    low_season_months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = (5, 6, 7)
    low_season_wind: Fraction = 0.8
    days: int = Field(default=728, ge=28, le=7300)
    years: int = Field(default=20, ge=1, le=100)
    discount_rate: Fraction = 0.06
    population: int = Field(default=24, ge=4)
    iterations: int = Field(default=40, ge=1)
    bus: int = Field(default=5, ge=1, le=30)
