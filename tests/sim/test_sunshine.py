import numpy as np
import pytest

from controller.config.sources import Panels
from sim import sunshine
from tests.builders import make_site

JUNE = 20625  # days from 1970


def sunny(latitude=50.0, longitude=0.0, **solar):
    return make_site(site={"latitude": latitude, "longitude": longitude}, solar=solar)


@pytest.mark.parametrize(("latitude", "longitude"), [(53.3, -7.7), (-34.0, 151.0), (1.0, -78.0), (70.0, 20.0)])
def test_the_sun_is_where_pvlib_puts_it(latitude, longitude):
    spa = pytest.importorskip("pvlib.spa")
    times_s = 1.77e9 + np.random.default_rng(0).uniform(0, 366 * 86400, 500)
    position = spa.solar_position(times_s, latitude, longitude, 0, 1013, 12, 69, 0.5667)
    zenith, bearing = np.radians(position[1]), np.radians(position[4])
    theirs = np.array([np.sin(zenith) * np.sin(bearing), np.sin(zenith) * np.cos(bearing), np.cos(zenith)])
    assert np.degrees(np.arccos((theirs * sunshine.towards_sun(times_s, latitude, longitude)).sum(0))).max() < 5


def test_arrays_peak_when_they_face_the_sun_and_add_up():
    hours = np.arange(0, 24, 0.1)
    sun = sunshine.towards_sun(JUNE * 86400 + 3600 * hours, 50, 0)
    east, south, west = (sunshine.array_kw(Panels(rated_kw=1, azimuth=a), 50, sun, 0, 0) for a in (90, None, 270))
    assert hours[east.argmax()] < 11 < hours[south.argmax()] < 13 < hours[west.argmax()]
    assert (south[:30].max(), south.max()) == (0, pytest.approx(0.88, abs=0.05))
    arrays = [{"rated_kw": 2.0, "azimuth": 90}, {"rated_kw": 1.0, "azimuth": 270}]
    apart = sum(sunshine.panels_kw(sunny(**array), JUNE) for array in arrays)
    assert sunshine.panels_kw(sunny(arrays=arrays), JUNE) == pytest.approx(apart)


def test_panels_face_the_equator_south_of_it_too():
    given, north = (sunshine.panels_kw(sunny(-35, rated_kw=1, **keys), JUNE) for keys in ({}, {"azimuth": 0}))
    assert given == pytest.approx(north)


def test_days_differ_clouds_pass_and_a_year_yields_what_central_europe_does():
    site = sunny(rated_kw=1.0)
    assert 850 < 365 * 24 * np.mean([sunshine.panels_kw(site, JUNE + day) for day in range(0, 365, 4)]) < 1250
    june = np.array([sunshine.panels_kw(site, JUNE + day) for day in range(-15, 15)])
    assert june.sum(1).max() > 2.5 * june.sum(1).min()
    assert np.abs(np.diff(june[:, ::6])).max() > 0.4


def test_without_a_place_noon_follows_the_time_zone():
    assert sunshine.place(make_site(site={"timezone": "Australia/Sydney"}))[1] == 150
