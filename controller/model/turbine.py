"""Turbine output from wind speed."""

import numpy as np

from controller.config.sources import Turbine
from controller.model.arrays import Array, Values


def hub_speed_ms(turbine: Turbine, speed_ms: Values, height_m: float | None = None) -> Array:
    """Hellmann's power law, v_hub = v (hub / height) ^ shear.

    `height_m` is where the speed was taken, by default the turbine's measurement_height_m.
    """
    height_m = height_m or turbine.measurement_height_m
    ratio = turbine.hub_height_m / height_m if turbine.hub_height_m and height_m else 1.0
    return np.asarray(speed_ms * ratio**turbine.shear_exponent, dtype=float)


def power_kw(turbine: Turbine, hub_ms: Values) -> Array:
    """Output in kW of all the turbines at a hub-height speed; negative while they stand by.

    linear: a ramp from cut-in to rated speed.
    cubic: P = rho A eta_rotor eta_converter v^3 / 2, capped at the rated power.
    table: interpolated, and held at its last value until cut-out.
    """
    speed = np.asarray(hub_ms, dtype=float)
    running = (speed >= turbine.cut_in_ms) & (speed < turbine.cut_out_ms)
    if turbine.curve == "table":
        speeds, powers = np.array(turbine.table).T
        kw = np.interp(speed, speeds, powers, left=min(powers[0], 0.0))
        running = speed < turbine.cut_out_ms
    elif turbine.curve == "cubic":
        efficiency = turbine.rotor_efficiency * turbine.converter_efficiency
        watts = 0.5 * turbine.air_density_kg_m3 * (turbine.swept_area_m2 or 0.0) * efficiency * speed**3
        kw = np.minimum(watts / 1000, turbine.rated_kw)
    else:
        kw = np.interp(speed, [turbine.cut_in_ms, turbine.rated_ms], [0.0, turbine.rated_kw])
    kw = np.where(running, kw, 0.0)
    return np.asarray(turbine.count * np.where(kw > 0, kw, np.minimum(kw, -turbine.standby_kw)) + 0.0)


def speed_for_power_ms(turbine: Turbine, wind_kw: Array) -> Array:
    """The least hub-height speed that gives each power."""
    speeds = np.linspace(0, turbine.cut_out_ms, 500, endpoint=False)
    index = np.searchsorted(np.maximum.accumulate(power_kw(turbine, speeds)), np.minimum(wind_kw, turbine.peak_kw))
    return np.where(np.isnan(wind_kw), np.nan, speeds.take(index, mode="clip"))
