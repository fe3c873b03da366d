"""Synthetic sun: clear and dull days, with passing clouds.

Its geometry is simple and its own, so that the forecaster is never tested against itself.
"""

import datetime as dt

import numpy as np
from scipy.special import ndtr

from controller.config import Site
from controller.config.sources import Panels
from controller.model.arrays import Array
from controller.model.calendar import DAY_S, HOUR_S
from sim.weather import SAMPLE_S, persistent

_DEFAULT_LATITUDE = 50.0
_YEAR_DAYS, _EQUINOX_DAY, _AXIS_TILT = 365.2422, 80.0, np.radians(23.44)
_ABOVE_AIR_KW_M2 = 1.353
_YIELD = 0.86  # what heat, dirt, cables and the inverter leave
_ALBEDO = 0.2
# Light from the sky, as a share of a clear sky's beam on level ground.
_CLEAR_DIFFUSE, _CLOUD_DIFFUSE = 0.12, 0.18
_COVER_PERSISTENCE_PER_H = 0.96
_CLOUD_S = 300.0
# In standard deviations of the passing clouds: how far the day's weather shifts them, and the width of an edge.
_COVER_SWING, _CLOUD_EDGE = 1.5, 0.2


def place(site: Site) -> tuple[float, float]:
    """Latitude and longitude. A site that gives none lies at 50 degrees north, on its time zone's meridian."""
    if site.site.latitude is not None and site.site.longitude is not None:
        return site.site.latitude, site.site.longitude
    offset = min(dt.datetime(2026, month, 1, tzinfo=site.zone).utcoffset() or dt.timedelta() for month in (1, 7))
    return _DEFAULT_LATITUDE, 15 * offset.total_seconds() / HOUR_S


def towards_sun(times_s: Array, latitude: float, longitude: float) -> Array:
    """Unit vectors, as rows east, north and up. The orbit is a circle and noon is mean noon: right to 5 degrees."""
    days = times_s / DAY_S
    declination = np.arcsin(np.sin(_AXIS_TILT) * np.sin(2 * np.pi * (days - _EQUINOX_DAY) / _YEAR_DAYS))
    hour_angle, north = 2 * np.pi * (days - 0.5) + np.radians(longitude), np.radians(latitude)
    to_pole, to_meridian = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    return np.array(
        [
            -np.cos(declination) * np.sin(hour_angle),
            to_pole * np.cos(north) - to_meridian * np.sin(north),
            to_pole * np.sin(north) + to_meridian * np.cos(north),
        ]
    )


def clouds(seed: int, day: int) -> tuple[Array, Array]:
    """Through one UTC day, each from 0 to 1: the share of the sky under cloud, and how far the sun is hidden."""
    count = int(DAY_S / SAMPLE_S)
    hourly = persistent((seed, 4), day, 24, _COVER_PERSISTENCE_PER_H)
    weather = _COVER_SWING * np.interp(np.arange(count), np.linspace(0, count, 25), hourly)
    passing = persistent((seed, 5), day, count, float(np.exp(-SAMPLE_S / _CLOUD_S)))[:count]
    return ndtr(weather), ndtr((weather + passing) / _CLOUD_EDGE)


def array_kw(panels: Panels, latitude: float, sun: Array, cover: Array | float, hidden: Array | float) -> Array:
    """Beam, an even sky and the ground's reflection, on one array whose rating is for 1 kW/m2.

    A clear sky's beam is Meinel's: 1.353 * 0.7 ** (air mass ** 0.678) kW/m2, with air mass = 1 / sin(elevation).
    """
    up = np.maximum(sun[2], 1e-9)
    clear = _ABOVE_AIR_KW_M2 * 0.7 ** (up**-0.678)
    beam, sky = clear * (1 - hidden), clear * up * (_CLEAR_DIFFUSE + _CLOUD_DIFFUSE * cover)
    tilt = np.radians(panels.tilt)
    bearing = np.radians(180.0 * (latitude >= 0) if panels.azimuth is None else panels.azimuth)
    facing = np.array([np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), np.cos(tilt)])
    sky_seen = (1 + np.cos(tilt)) / 2
    light = beam * np.maximum(facing @ sun, 0.0) + sky * sky_seen + _ALBEDO * (beam * up + sky) * (1 - sky_seen)
    return np.asarray(_YIELD * panels.rated_kw * light)


def panels_kw(site: Site, day: int) -> Array:
    """What all the arrays could make through one UTC day, one value every SAMPLE_S, before any clipping."""
    latitude, longitude = place(site)
    sun = towards_sun(day * DAY_S + np.arange(0, DAY_S, SAMPLE_S), latitude, longitude)
    cover, hidden = clouds(site.simulation.seed, day)
    return np.asarray(sum(array_kw(panels, latitude, sun, cover, hidden) for panels in site.solar.every_array))
