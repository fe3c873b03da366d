"""The hourly data that a study works on: the user's where there is some, else synthetic."""

import datetime as dt
from dataclasses import replace
from typing import Literal

import numpy as np

from controller.config import InputError, Site
from controller.forecast.prices import with_all_prices
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S
from controller.model.turbine import power_kw
from controller.series import Series, SiteData, read_site_data
from sim import household, sunshine, weather
from sim.studies.adequacy.system import rts_load_shape

LoadShape = Literal["household", "utility"]
_FIRST_DAY = dt.date(2024, 12, 30).toordinal() - dt.date(1970, 1, 1).toordinal()  # a Monday


def _synthetic_load_kw(site: Site, edges_s: Array, shape: LoadShape, seed: int) -> Array:
    mean_kw = site.simulation.mean_load_kw
    if shape == "utility":
        profile = rts_load_shape()
        return np.asarray(mean_kw * np.resize(profile / profile.mean(), len(edges_s) - 1))
    days = range(int(edges_s[0] // DAY_S), int(edges_s[-1] // DAY_S) + 1)
    minutes = np.concatenate([household.load_kw(seed, day, mean_kw, site.zone) for day in days])
    return Series.regular(days[0] * DAY_S, household.SAMPLE_S, minutes).means(edges_s)


def _synthetic_solar_kw(site: Site, days: int) -> Array | None:
    if not site.solar.peak_kw:
        return None
    # Clipped by the panels' own inverter first, then averaged.
    samples = (np.minimum(sunshine.panels_kw(site, _FIRST_DAY + day), site.solar.peak_kw) for day in range(days))
    return np.concatenate([kw.reshape(24, -1).mean(axis=1) for kw in samples])


def hourly_data(site: Site, shape: LoadShape, days: int, seed: int) -> SiteData:
    """With every price. `days` and `[simulation]` apply to what has to be made up."""
    source = site.data
    if source.given:
        has_load = bool(source.series or source.load)
        data = _in_hours(read_site_data(site, source, with_load=has_load))
        if not has_load:
            load_kw = _synthetic_load_kw(site, data.edges_s, shape, seed)
            data = replace(data, load_kw=load_kw if data.skipped is None else load_kw * ~data.skipped)
        return with_all_prices(site, data)
    if source.buy or source.sell:
        raise InputError("price files need wind, solar or load data with dates to go with them; give --wind FILE too")
    config, edges_s = site.simulation, _FIRST_DAY * DAY_S + HOUR_S * np.arange(24.0 * days + 1)
    speeds = (
        weather.hourly_wind_ms(seed, _FIRST_DAY + day, config.mean_wind_ms, config.weibull_shape) for day in range(days)
    )
    speed_ms, unknown = np.concatenate([day[:24] for day in speeds]), np.full(24 * days, np.nan)
    wind_kw, load_kw = power_kw(site.turbine, speed_ms), _synthetic_load_kw(site, edges_s, shape, seed)
    solar_kw = _synthetic_solar_kw(site, days)
    return with_all_prices(site, SiteData(edges_s, wind_kw, load_kw, unknown, unknown, speed_ms, solar_kw=solar_kw))


def _in_hours(data: SiteData) -> SiteData:
    edges_s = np.arange(data.edges_s[0], data.edges_s[-1] + 1e-3, HOUR_S)
    if len(edges_s) < 25:
        raise InputError(f"a study needs at least a day of data, not {data.hours.sum():g} h")

    def means(values: Array) -> Array:
        return Series(data.edges_s, values.astype(float)).means(edges_s)

    columns = {name: means(values) for name, values in data.columns().items()}
    skipped = columns.pop("skipped") > 0 if "skipped" in columns else None
    if skipped is not None:
        columns |= {f"{name}_kw": columns[f"{name}_kw"] * ~skipped for name in (*data.sources_kw, "load")}
    return replace(data, edges_s=edges_s, skipped=skipped, **columns)  # type: ignore[arg-type]


def known(data: SiteData, values: Array) -> Array:
    """Without the skipped hours."""
    return values if data.skipped is None else values[~data.skipped]


def provenance(site: Site, data: SiteData, used: tuple[str, ...] = ("wind", "solar", "load")) -> list[str]:
    source = site.data
    present = [name for name in used if name == "load" or site.sources[name].peak_kw]
    made_up = [name for name in present if not (source.series or getattr(source, name))]
    return [*(f"Note: {note}." for note in data.notes), *[f"Synthetic data: {' and '.join(made_up)}."] * bool(made_up)]
