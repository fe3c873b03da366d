"""Small sites and data for tests. All data here is synthetic."""

import datetime as dt

import numpy as np

from controller.config import parse_site
from controller.series import SiteData

START_S = dt.datetime(2025, 1, 6, tzinfo=dt.UTC).timestamp()  # a Monday

BASE = {
    "turbine": {"rated_kw": 2.0},
    "battery": {
        "capacity_kwh": 10.0,
        "max_charge_kw": 3.0,
        "max_discharge_kw": 3.0,
        "cost_per_kwh": 150.0,
        "fade_per_cycle": 0.00004,
    },
    "tariff": {"buy": 0.25, "sell": 0.08},
    "planner": {"step_minutes": 60},
}
IDEAL = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "fade_per_cycle": 0.0}


def site_tables(**sections):
    return {name: {**BASE.get(name, {}), **sections.get(name, {})} for name in BASE | sections}


def make_site(**sections):
    return parse_site(site_tables(**sections))


def make_data(*, wind=0.0, load=0.0, buy=0.25, sell=0.08, slots=1, step_s=3600.0, start_s=START_S):
    columns = np.broadcast_arrays(wind, load, buy, sell, np.zeros(slots))[:4]
    return SiteData(start_s + step_s * np.arange(len(columns[0]) + 1.0), *(np.array(c, dtype=float) for c in columns))


def random_data(seed, slots, step_s=3600.0, prices="ordinary"):
    """Wandering wind, a spiky load, and hourly prices with two daily peaks."""
    rng = np.random.default_rng(seed)
    hour = np.arange(slots) * step_s / 3600
    knots = np.arange(0, hour[-1] + 4, 3)
    wind = np.clip(np.interp(hour, knots, rng.normal(0.9, 1.1, len(knots))) + rng.normal(0, 0.1, slots), -0.02, 2.5)
    load = 0.3 + rng.gamma(1.5, 0.3, slots) * (1.3 + np.sin((hour - 13) * np.pi / 12))
    whole = hour.astype(int)
    spot = 0.09 + 0.06 * np.sin((whole - 4) * np.pi / 6) + rng.normal(0, 0.03, whole[-1] + 1)[whole]
    buy, sell = {
        "ordinary": (spot + 0.15, np.maximum(spot, 0.001)),
        "negative": (3 * spot - 0.15, 3 * spot - 0.25),
        "sell above buy": (spot + 0.15, np.where(whole % 24 >= 19, spot + 0.3, spot)),
        "paid both ways": (3 * spot - 0.15, np.full(slots, 0.05)),
    }[prices]
    return make_data(wind=wind, load=load, buy=buy, sell=sell, step_s=step_s)
