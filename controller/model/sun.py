"""Where the sun stands, and what panels make of its light."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.config.sources import Panels
from controller.model.arrays import Array
from controller.model.calendar import DAY_S

RATING_W_M2 = 1000.0  # the irradiance at which panels are rated
SOLAR_CONSTANT_W_M2 = 1366.1
ALBEDO = 0.2
PERFORMANCE_RATIO = 0.86  # what is left after heat, dirt, wiring and the inverter
_J2000_S = 946_728_000.0  # noon on 1 January 2000
_LEAST_COS_ZENITH = 0.065  # lower than about 4 degrees, dividing by it only magnifies errors
_SAMPLES = 4  # positions of the sun in each interval


def sun_direction(latitude: float, longitude: float, times_s: Array) -> Array:
    """The unit vector to the sun, east, north and up along a last axis. Refraction is left out.

    These are the Astronomical Almanac's low-precision formulas, good to about 0.01 degrees until 2050.
    """
    days = (times_s - _J2000_S) / DAY_S
    anomaly = _mean_anomaly(times_s)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + longitude) - right_ascension
    polar, equatorial = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    sin_latitude, cos_latitude = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
    east = -np.cos(declination) * np.sin(hour_angle)
    north = polar * cos_latitude - equatorial * sin_latitude
    return np.stack([east, north, polar * sin_latitude + equatorial * cos_latitude], axis=-1)


def _mean_anomaly(times_s: Array) -> Array:
    return np.radians(357.528 + 0.9856003 * (times_s - _J2000_S) / DAY_S)


def clear_sky_w_m2(cos_zenith: Array) -> Array:
    """Global horizontal irradiance without cloud, by Haurwitz: 1098 cos z exp(-0.059 / cos z)."""
    return 1098.0 * np.maximum(cos_zenith, 0.0) * np.exp(-0.059 / np.maximum(cos_zenith, 1e-3))


def diffuse_share(clearness: Array) -> Array:
    """Erbs's share of global irradiance that is diffuse, from its ratio to that above the air."""
    k = np.minimum(clearness, 0.8)
    return np.where(k <= 0.22, 1 - 0.09 * k, 0.9511 + k * (-0.1604 + k * (4.388 + k * (-16.638 + k * 12.336))))


def _normal(panels: Panels, latitude: float) -> Array:
    towards_equator = 180.0 if latitude >= 0 else 0.0
    tilt, azimuth = np.radians([panels.tilt, towards_equator if panels.azimuth is None else panels.azimuth])
    return np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])


@dataclass(frozen=True, eq=False)
class Sky:
    """The sun and a site's arrays through some intervals. Each gain is kW for a W/m2 on level ground."""

    above_air_w_m2: Array
    clear_w_m2: Array
    beam_gain: Array
    diffuse_gain: float
    ground_gain: float

    @classmethod
    def over(cls, latitude: float, longitude: float, arrays: Sequence[Panels], edges_s: Array) -> "Sky":
        times_s = edges_s[:-1, None] + np.diff(edges_s)[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        sun = sun_direction(latitude, longitude, times_s)  # intervals x samples x 3
        normals = np.array([_normal(panels, latitude) for panels in arrays])  # arrays x 3
        sizes = np.array([panels.rated_kw for panels in arrays]) * PERFORMANCE_RATIO / RATING_W_M2
        cos_zenith = np.maximum(np.maximum(sun[..., 2], 0.0).mean(axis=1), _LEAST_COS_ZENITH)
        facing = (np.maximum(sun @ normals.T, 0.0) @ sizes * (sun[..., 2] > 0)).mean(axis=1)
        distance_au = 1.00014 - 0.01671 * np.cos(_mean_anomaly(edges_s[:-1]))
        return cls(
            above_air_w_m2=SOLAR_CONSTANT_W_M2 / distance_au**2 * cos_zenith,
            clear_w_m2=clear_sky_w_m2(sun[..., 2]).mean(axis=1),
            beam_gain=facing / cos_zenith,
            diffuse_gain=float(sizes @ (1 + normals[:, 2]) / 2),
            ground_gain=float(sizes @ (1 - normals[:, 2]) / 2 * ALBEDO),
        )

    def during(self, part: slice) -> "Sky":
        return replace(
            self,
            above_air_w_m2=self.above_air_w_m2[part],
            clear_w_m2=self.clear_w_m2[part],
            beam_gain=self.beam_gain[part],
        )

    def power_kw(self, global_w_m2: Array) -> Array:
        """All the arrays' power under an evenly bright sky, before any inverter's limit.

        On each plane: beam cos(incidence) / cos z + diffuse (1 + cos tilt) / 2 + global albedo (1 - cos tilt) / 2.
        """
        diffuse = diffuse_share(global_w_m2 / self.above_air_w_m2)
        return global_w_m2 * ((1 - diffuse) * self.beam_gain + diffuse * self.diffuse_gain + self.ground_gain)

    @property
    def clear_kw(self) -> Array:
        return self.power_kw(self.clear_w_m2)
