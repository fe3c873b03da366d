"""The geometry, against pvlib."""

import numpy as np
import pytest

from controller.config.sources import Panels
from controller.model import sun

pd, pvlib = pytest.importorskip("pandas"), pytest.importorskip("pvlib")
PLACES = [(55.7, 12.1), (-33.9, 151.2), (1.3, -78.5), (69.6, 18.9)]
TIMES_S = np.sort(np.random.default_rng(0).uniform(1.6e9, 2.2e9, 400))


def position(place, times_s):
    return pvlib.solarposition.get_solarposition(pd.to_datetime(times_s, unit="s", utc=True), *place)


@pytest.mark.parametrize("place", PLACES)
def test_the_sun_is_where_the_solar_position_algorithm_has_it(place):
    zenith, azimuth = np.radians(position(place, TIMES_S)[["zenith", "azimuth"]].to_numpy().T)
    theirs = np.column_stack([np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)])
    assert np.degrees(np.linalg.norm(sun.sun_direction(*place, TIMES_S) - theirs, axis=1)).max() < 0.02


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("cloud", [1.0, 0.6, 0.2])
def test_several_arrays_make_what_pvlib_says(place, cloud):
    arrays = [Panels(rated_kw=3, tilt=40, azimuth=100), Panels(rated_kw=1, tilt=90, azimuth=260), Panels(rated_kw=2)]
    edges_s = np.column_stack([TIMES_S - 1, TIMES_S + 1]).ravel()
    sky = sun.Sky.over(*place, arrays, edges_s).during(slice(None, None, 2))
    at = position(place, TIMES_S)
    light = cloud * pvlib.clearsky.haurwitz(at.zenith).ghi
    parts, theirs_kw = pvlib.irradiance.erbs(light, at.zenith, at.index), 0
    for array in arrays:
        azimuth = array.azimuth or (180 if place[0] > 0 else 0)
        plane = pvlib.irradiance.get_total_irradiance(
            array.tilt, azimuth, at.zenith, at.azimuth, parts.dni, light, parts.dhi, albedo=0.2
        )
        theirs_kw += 0.86 * array.rated_kw * plane.poa_global.to_numpy() / 1000
    assert cloud * sky.clear_w_m2 == pytest.approx(light.to_numpy(), abs=0.5)
    assert sky.power_kw(cloud * sky.clear_w_m2) == pytest.approx(theirs_kw, abs=0.03)
