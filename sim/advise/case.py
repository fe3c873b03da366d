"""The question: a year of load and weather, the tariffs, and what can be bought."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from controller.config import Site, parse_site
from controller.config.base import Fraction, NonNegative, Positive, Section
from controller.model import turbine
from controller.model.arrays import Array
from controller.series import SiteData

C_RATE = 0.5
UNITS = {"turbine": "kW", "solar": "kW", "battery": "kWh"}
# A small turbine's output as a share of its rating: cubic from 3 m/s to 11 m/s.
_CURVE = [(speed, (speed**3 - 3**3) / (11**3 - 3**3)) for speed in range(3, 12)]


class Terms(Section):
    """Prices are for a unit of `UNITS`. Each kind that is bought also costs `install_cost` once."""

    turbine_price: Positive = 4000.0
    solar_price: Positive = 1200.0
    battery_price: Positive = 400.0
    install_cost: NonNegative = 800.0
    years: int = Field(default=20, ge=1, le=100)
    discount_rate: Fraction = 0.04
    hub_m: float = Field(default=15.0, ge=2, le=200)
    replan_hours: int = Field(default=3, ge=1, le=12)

    def price(self, kind: str) -> float:
        return float(getattr(self, f"{kind}_price"))


class Design(NamedTuple):
    tariff: int
    turbine: float = 0.0
    solar: float = 0.0
    battery: float = 0.0

    @property
    def bought(self) -> dict[str, float]:
        return {kind: size for kind in UNITS if (size := getattr(self, kind))}


@dataclass(frozen=True, eq=False)
class Offer:
    """A tariff. `buy` and `sell` are its published prices for each hour of the year, NaN where it has none."""

    name: str
    tables: dict[str, Any]  # as a site file holds it
    buy: Array
    sell: Array
    days: int | None = None  # that the published prices cover


@dataclass(frozen=True, eq=False)
class Case:
    """Arrays have one value for each hour of the year."""

    place: dict[str, Any]  # the [site] table
    terms: Terms
    offers: list[Offer]  # the first is today's
    sizes: dict[str, list[float]]  # each from 0
    edges_s: Array
    load_kw: Array
    hub_ms: Array
    solar_per_kw: Array
    days: dict[str, int] = field(default_factory=dict)  # how many dates of load, wind and sun are real
    notes: list[str] = field(default_factory=list)

    def tables(self, design: Design) -> dict[str, Any]:
        """A site file must have a battery, so a design without one gets one that has no power."""
        power_kw = C_RATE * design.battery
        battery = {"capacity_kwh": design.battery or 1.0, "max_charge_kw": power_kw, "max_discharge_kw": power_kw}
        tables: dict[str, Any] = {"site": self.place}
        if design.turbine:
            table = [[speed, round(share * design.turbine, 4)] for speed, share in _CURVE]
            tables["turbine"] = {"curve": "table", "table": table, "hub_height_m": self.terms.hub_m}
        if design.solar:
            tables["solar"] = {"rated_kw": design.solar}
        tables["battery"] = battery | {"ageing": "lfp", "cost_per_kwh": self.terms.battery_price}
        forecast = {"mean_load_kw": round(float(self.load_kw.mean()), 4)}
        if design.turbine:
            forecast["mean_wind_ms"] = round(max(float(self.hub_ms.mean()), 0.1), 2)
        return tables | self.offers[design.tariff].tables | {"forecast": forecast}

    def built(self, design: Design) -> tuple[Site, SiteData]:
        offer = self.offers[design.tariff]
        site = parse_site(self.tables(design), offer.name)
        wind_kw = turbine.power_kw(site.turbine, self.hub_ms) if design.turbine else np.zeros(len(self.hub_ms))
        return site, SiteData(
            self.edges_s,
            wind_kw,
            self.load_kw,
            offer.buy,
            offer.sell,
            self.hub_ms if design.turbine else None,
            solar_kw=design.solar * self.solar_per_kw if design.solar else None,
        )
