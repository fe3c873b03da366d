import numpy as np
import pytest

from controller.forecast import Forecaster, History, Outside, lattice
from controller.model.turbine import power_kw
from controller.series import Series
from sim.weather import hourly_wind_ms
from tests.builders import START_S, make_site

SITE = make_site()
DAYS = 70
SPEED_MS = np.concatenate([hourly_wind_ms(3, day, 7.0, 2.0)[:24] for day in range(DAYS)])
WIND_KW = power_kw(SITE.turbine, SPEED_MS)


def walk(load_kw, outside=None):
    """Outlooks at every fifth hour of the last month, each with the hour it was made at."""
    history, forecaster = History(SITE.zone, 90), Forecaster(SITE)
    for hour in range(24 * (DAYS - 2)):
        if hour > 24 * 35 and hour % 5 == 0:
            yield hour, forecaster.outlook(START_S + 3600 * hour, history, outside or Outside())
        history.add(START_S + 3600 * hour, 3600, WIND_KW[hour], load_kw[hour])


def wind_errors(outside=None):
    errors = [o.expected().wind_kw[:24, 0] - WIND_KW[h : h + 24] for h, o in walk(np.ones(24 * DAYS), outside)]
    return np.sqrt(np.mean(np.square(errors), axis=0))


def test_with_no_history_it_gives_the_climate():
    site = make_site(forecast={"mean_wind_ms": 7.0, "mean_load_kw": 0.7})
    outlook = Forecaster(site).outlook(START_S + 600, History(site.zone, 90), Outside())
    climate_kw = power_kw(site.turbine, 7.9 * np.random.default_rng(0).weibull(2, 10**5)).mean()
    assert outlook.expected().wind_kw == pytest.approx(climate_kw, rel=0.05)
    assert outlook.expected().load_kw == pytest.approx(0.7)
    assert outlook.hours[:2] == pytest.approx([5 / 6, 1])


def test_wind_starts_as_persistence_and_fades_to_climatology():
    errors, late = wind_errors(), WIND_KW[24 * 35 :]
    assert errors[0] < 1.1 * np.diff(late).std()
    assert errors[23] < 1.1 * late.std()
    assert errors[23] < 0.9 * (late[24:] - late[:-24]).std()


def test_a_biased_weather_forecast_is_corrected_and_used():
    told_ms = 0.6 * SPEED_MS + 1 + np.random.default_rng(0).normal(0, 0.5, len(SPEED_MS))
    raw_error = np.sqrt(np.mean((power_kw(SITE.turbine, told_ms) - WIND_KW) ** 2))
    error = wind_errors(Outside(wind_ms=Series.regular(START_S, 3600, told_ms)))[20]
    assert error < 0.6 * min(raw_error, wind_errors()[20])


def test_a_useless_weather_forecast_is_mostly_ignored():
    told_ms = np.random.default_rng(0).permutation(SPEED_MS)
    assert wind_errors(Outside(wind_ms=Series.regular(START_S, 3600, told_ms))).mean() < 1.1 * wind_errors().mean()


def test_load_is_learned_by_hour_and_kind_of_day():
    hour = np.arange(24 * DAYS)
    load_kw = 0.3 + 1.0 * (hour % 24 == np.where(hour // 24 % 7 >= 5, 11, 18))
    errors = [np.abs(o.expected().load_kw[:24, 0] - load_kw[h : h + 24]).max() for h, o in walk(load_kw)]
    assert max(errors) < 0.35


def test_scenarios_are_calibrated_and_their_errors_persist():
    inside, rng = [], np.random.default_rng(0)
    for hour, outlook in walk(np.ones(24 * DAYS)):
        wind_kw, _ = outlook.scenarios(200, rng)
        low, high = np.quantile(wind_kw, [0.1, 0.9], axis=1)
        inside.append((low - 1e-9 <= WIND_KW[hour : hour + 24]) & (WIND_KW[hour : hour + 24] <= high + 1e-9))
    assert 0.7 < np.mean(inside) < 0.95
    assert 0 <= wind_kw.min() <= wind_kw.max() <= 2
    assert np.corrcoef(wind_kw[12], wind_kw[13])[0, 1] > 0.8


def test_the_chain_keeps_the_variance_and_the_correlation():
    chances, scores, weights = lattice.transitions(9, np.array([0.9]))[0], lattice.scores(9), lattice.weights(9)
    assert weights @ chances == pytest.approx(weights)
    assert chances @ scores == pytest.approx(0.9 * scores)
    assert weights @ scores**2 == pytest.approx(1)


def test_history_is_bounded_and_survives_a_clock_jump():
    history = History(SITE.zone, 2)
    for hour in range(100):
        history.add(START_S + 3600 * hour, 3600, 1.0, 2.0)
    history.add(START_S + 1e9, 1, 0.0, 0.0)
    assert len(history) == 48
    assert history.before(START_S + 360_000, 47).means[:2].mean(axis=1).tolist() == [1, 2]
