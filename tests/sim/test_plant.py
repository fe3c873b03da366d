import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from controller.config import load_site
from controller.series import read_site_data
from sim import household, weather
from sim.plant import Plant
from sim.surroundings import replayed, synthetic
from tests.builders import START_S, make_data, make_site


def plant(soc=0.5, **simulation):
    site = make_site(simulation={"soc": soc, "watchdog_s": 1e6, **simulation})
    return Plant(site, replayed(site, make_data(wind=[1.0, 2.0], load=0.5)), START_S)


def test_wind_is_weibull_and_persistent_across_days():
    days = [weather.hourly_wind_ms(0, day, 6.0, 2.2) for day in range(1500)]
    speeds = np.concatenate([day[:24] for day in days])
    assert stats.weibull_min.fit(speeds, floc=0)[0] == pytest.approx(2.2, rel=0.05)
    assert speeds.mean() == pytest.approx(6.0, rel=0.03)
    assert np.corrcoef(speeds[1:], speeds[:-1])[0, 1] == pytest.approx(0.94, abs=0.02)
    assert days[0][24] == pytest.approx(days[1][0])


def test_gusts_ride_on_the_hourly_wind():
    gusty, hourly = weather.wind_ms(0, 0, 6.0, 2.0), weather.hourly_wind_ms(0, 0, 6.0, 2.0)
    assert np.std(gusty / np.interp(np.arange(8640) / 360, np.arange(25), hourly)) == pytest.approx(0.12, rel=0.15)


def test_the_household_has_its_mean_and_an_evening_peak():
    load_kw = np.mean([household.load_kw(0, day, 0.6, dt.UTC) for day in range(200)], axis=0)
    assert load_kw.mean() == pytest.approx(0.6, rel=0.04)
    assert 18 <= load_kw.argmax() / 60 <= 20.5


def test_the_seed_decides_everything():
    first, again, other = (synthetic(make_site(simulation={"seed": seed}))(START_S + 5000) for seed in (1, 1, 2))
    assert first == again != other


def test_power_lags_the_command():
    simulated = plant(lag_s=2.0)
    simulated.command(2.0)
    simulated.advance(START_S + 2)
    assert simulated.truth()["battery_kw"] == pytest.approx(2 * (1 - np.exp(-1)))
    assert simulated.truth()["grid_kw"] == pytest.approx(-0.5 - 2 * (1 - np.exp(-1)))


def test_charging_tapers_and_the_bms_cuts_off():
    simulated = plant(soc=0.95)
    simulated.command(-3.0)
    simulated.advance(START_S + 20)
    assert -1.5 < simulated.battery.power_kw < -1
    simulated.advance(START_S + 7200)
    assert simulated.battery.soc == pytest.approx(0.995, abs=1e-3)


@pytest.mark.parametrize(
    ("soc", "power_kw", "counted"),
    [(0.5, 3.0, False), (0.5, 3.3, True), (0.1, 1, True), (0.9, -1, True), (0.05, -1, False)],
)
def test_passing_a_hard_limit_is_counted(soc, power_kw, counted):
    simulated = plant(soc)
    simulated.command(power_kw)
    simulated.advance(START_S + 60)
    assert (simulated.violations > 0) == counted


def test_the_watchdog_drops_a_setpoint_that_is_not_refreshed():
    simulated = plant(watchdog_s=30, lag_s=0)
    simulated.command(2.0)
    simulated.advance(START_S + 29)
    assert simulated.battery.power_kw == 2
    simulated.advance(START_S + 31)
    assert simulated.battery.power_kw == 0


def test_replay_follows_the_file():
    simulated = plant()
    simulated.advance(START_S + 3601)
    assert simulated.truth()["wind_kw"] == 2.0
    assert 0 < abs(simulated.sensors()["wind_kw"] - 2.0) < 0.05


@pytest.mark.parametrize(
    ("season", "load_kw", "wind_kw"),
    [("summer", (1.2223, 0.77495, 1.60425), 0.5), ("winter", (0.9825, 0.7079, 1.50135), 1.2)],
)
def test_the_synthetic_profiles_have_the_papers_statistics(season, load_kw, wind_kw):
    site = load_site(f"bhubaneswar-{season}-flat")
    data = read_site_data(site, site.data)
    assert (data.load_kw.mean(), data.load_kw.min(), data.load_kw.max()) == pytest.approx(load_kw, abs=1e-5)
    assert data.wind_kw.max() == pytest.approx(wind_kw, abs=1e-3)


def sunny_plant(solar_kw, load_kw=1.0, first="solar", **solar):
    """With 2 kW of wind."""
    site = make_site(solar={"rated_kw": 6.0, **solar}, grid={"curtail_first": first}, simulation={"lag_s": 0})
    data = replace(make_data(wind=2.0, load=load_kw), solar_kw=np.array([solar_kw]))
    return Plant(site, replayed(site, data), START_S)


def powers_kw(simulated):
    """Wind, sun and battery a moment later, which must agree with the flow and balance with the grid."""
    flows = []
    simulated.listeners.append(flows.append)
    simulated.advance(simulated.time_s + 1)
    wind, solar, battery, grid, load = (
        simulated.truth()[f"{name}_kw"] for name in ("wind", "solar", "battery", "grid", "load")
    )
    assert (flows[-1].made_kw, wind + solar + battery + grid) == pytest.approx((wind + solar, load))
    return pytest.approx((wind, solar, battery))


@pytest.mark.parametrize(
    ("coupling", "solar_kw", "command_kw", "expected"),
    [
        ("ac", 5.0, -2.0, (2, 2.5, -2)),
        ("ac", 2.0, 3.0, (2, 2, 3)),
        ("dc", 5.0, 0.0, (2, 2.5, 0)),
        ("dc", 5.0, -2.0, (2, 4.5, -2)),
        ("dc", 5.0, 3.0, (2, 2.5, 0)),
        ("dc", 2.0, 3.0, (2, 2, 0.5)),
        ("dc", 0.2, -3.0, (2, 0.2, -2.7)),
    ],
)
def test_an_inverter_passes_no_more_than_its_rating(coupling, solar_kw, command_kw, expected):
    simulated = sunny_plant(solar_kw, coupling=coupling, inverter_kw=2.5)
    simulated.command(command_kw)
    assert powers_kw(simulated) == expected


def test_an_inverter_with_a_grid_target_stores_what_it_would_clip():
    simulated = sunny_plant(5.0, load_kw=7.0, coupling="dc", inverter_kw=3.0)
    simulated.command(0.0, grid_target=True)
    assert powers_kw(simulated) == (2, 5, -2)


@pytest.mark.parametrize(("curtailable", "solar_kw"), [(True, 0.5), (False, 3.0)])
def test_only_a_curtailable_source_obeys_a_limit(curtailable, solar_kw):
    simulated = sunny_plant(3.0, curtailable=curtailable)
    simulated.limits_kw.update(wind=0.5, solar=0.5)
    assert powers_kw(simulated) == (2, solar_kw, 0)


@pytest.mark.parametrize(
    ("load_kw", "first", "expected"),
    [(1.0, "solar", (1, 0, 0)), (4.0, "solar", (2, 2, 0)), (4.0, "wind", (1, 3, 0)), (6.0, "solar", (2, 3, 1))],
)
def test_an_island_takes_only_what_it_needs(load_kw, first, expected):
    simulated = sunny_plant(3.0, load_kw, first)
    simulated.grid_ok = False
    assert powers_kw(simulated) == expected
