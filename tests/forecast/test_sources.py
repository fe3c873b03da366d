"""Each source's forecast, and their sum, on synthetic weather."""

import numpy as np
import pytest

from controller.config.sources import SOURCES, Panels
from controller.forecast import Forecaster, History, Outside, lattice
from controller.forecast.forecaster import FORECASTERS
from controller.forecast.history import Hour
from controller.forecast.supply import Prediction, combine
from controller.model.sun import Sky
from controller.model.turbine import power_kw
from controller.series import Series
from sim.weather import hourly_wind_ms
from tests.builders import START_S, make_site

HOURS = 24 * 62
EDGES_S = START_S + 3600 * np.arange(HOURS + 1.0)
PLACE = {"latitude": -35.0, "longitude": 140.0}  # far from the clock's noon, which is UTC's
WINDY = make_site()
SPEED_MS = np.concatenate([hourly_wind_ms(3, day, 7.0, 2.0)[:24] for day in range(HOURS // 24)])
WIND_KW = power_kw(WINDY.turbine, SPEED_MS)
SKY = Sky.over(*PLACE.values(), [Panels(rated_kw=5)], EDGES_S)
CLOUD = np.repeat(np.random.default_rng(1).uniform(0.2, 1, HOURS // 24 + 1), 24)[10 : HOURS + 10]


def sunny(place, **solar):
    return make_site(site=place, turbine={"rated_kw": 0}, solar={"rated_kw": 5, **solar})


def series(values):
    return Series(EDGES_S, values)


def history_of(hours, sources_kw, limited=0.0, speed_ms=np.nan):
    wind_kw, solar_kw = sources_kw.get("wind", 0.0), sources_kw.get("solar", np.nan)
    columns = np.broadcast_arrays(EDGES_S[:-1], 3600, wind_kw, 1.0, solar_kw, limited, limited, speed_ms)
    return History(WINDY.zone, 90, map(Hour._make, np.column_stack(columns)[:hours].tolist()))


def mean_kw(site, hour, sources_kw, outside=None, **history):
    outlook = Forecaster(site).outlook(EDGES_S[hour], history_of(hour, sources_kw, **history), outside or Outside())
    return outlook.supply_kw[:24] @ outlook.state_weights


def error_kw(site, name, made_kw, outside=None):
    hours = range(24 * 40 + 14, HOURS - 48, 72)
    errors = [mean_kw(site, hour, {name: made_kw}, outside) - made_kw[hour : hour + 24] for hour in hours]
    return np.sqrt(np.mean(np.square(errors)))


def test_every_kind_of_source_has_a_forecaster_and_a_history():
    assert set(FORECASTERS) == set(SOURCES)
    assert {f"{name}_{field}" for name in SOURCES for field in ("kw", "limited")} <= set(Hour._fields)


def test_the_sum_has_the_spread_and_persistence_of_independent_errors():
    rng, weights = np.random.default_rng(0), lattice.weights(9)
    sizes = {"wind": np.array([1.0, 1.0, 1.5]), "solar": np.array([0.5, 2.0, 0.0])}
    kept = {"wind": np.full(3, 0.95), "solar": np.full(3, 0.4)}
    parts = {name: Prediction(7 + sizes[name][:, None] * lattice.scores(9), kept[name]) for name in sizes}
    paths = sum(sizes[name][:, None] * lattice.persistent_scores(kept[name], 200_000, rng) for name in sizes)
    sources_kw, persistence = combine(parts)
    assert np.sqrt((sum(sources_kw.values()) - 14) ** 2 @ weights) == pytest.approx(paths.std(axis=1), rel=0.01)
    assert persistence[1:] == pytest.approx(np.diag(np.corrcoef(paths), 1), abs=0.01)


def test_combining_keeps_each_source_its_mean_and_bounds():
    rng, weights = np.random.default_rng(0), lattice.weights(9)
    parts = {name: Prediction(np.sort(rng.normal(size=(200, 9)).clip(0, 1)), rng.random(200)) for name in "abc"}
    sources_kw, persistence = combine(parts)
    for name, kw in sources_kw.items():
        assert kw @ weights == pytest.approx(parts[name].power_kw @ weights)
        assert 0 <= kw.min() <= kw.max() <= 1 + 1e-12
    assert 0 <= persistence.min() <= persistence.max() <= 1


def test_a_site_with_no_source_has_one_state():
    site = make_site(turbine={"rated_kw": 0})
    outlook = Forecaster(site).outlook(EDGES_S[50], history_of(50, {}), Outside())
    assert outlook.supply_kw.tolist() == [[0.0]] * len(outlook.buy)


def test_hours_from_before_the_panels_were_known_are_not_dull():
    new, old = mean_kw(sunny(PLACE), 0, {}), mean_kw(sunny(PLACE), 240, {"wind": np.zeros(HOURS)})
    assert 0.4 < new.sum() / SKY.clear_kw[:24].sum() < 0.7
    assert old.sum() == pytest.approx(new.sum(), rel=0.05)
    assert new[SKY.clear_kw[:24] == 0].max() < 1e-6


@pytest.mark.parametrize("place", [PLACE, {}, {"latitude": 35.0, "longitude": -140.0}], ids=["known", "none", "wrong"])
def test_clear_days_are_learned_wherever_the_site_is_said_to_be(place):
    assert error_kw(sunny(place), "solar", SKY.clear_kw) < (0.3 if place.get("latitude") == 35 else 0.12)


def test_a_dull_morning_lowers_the_afternoon():
    hour, afternoons = 24 * 40 + 1, []
    for morning in (0.2, 1.0):
        cloud = np.where(np.arange(HOURS) >= hour - 11, morning, CLOUD)
        afternoons.append(mean_kw(sunny({}), hour, {"solar": cloud * SKY.clear_kw})[:4].sum())
    assert afternoons[0] < 0.5 * afternoons[1]


@pytest.mark.parametrize("place", [PLACE, {}], ids=["known", "none"])
@pytest.mark.parametrize("kind", ["irradiance_w_m2", "solar_kw"])
def test_a_forecast_is_learned_despite_shade_and_a_wrong_azimuth(place, kind):
    light = CLOUD * SKY.clear_w_m2
    west = Sky.over(*PLACE.values(), [Panels(rated_kw=4, tilt=45, azimuth=280)], EDGES_S)
    made_kw = west.power_kw(light) * np.where(np.isin(np.arange(HOURS) % 24, (2, 3)), 0.3, 1.0)
    outside = Outside(**{kind: series(light if kind == "irradiance_w_m2" else SKY.power_kw(light))})
    error = error_kw(sunny(place), "solar", made_kw, outside)
    assert error < 0.5 * error_kw(sunny(place), "solar", made_kw)
    assert error < 0.25 * (SKY.power_kw(light) - made_kw).std()


@pytest.mark.parametrize("place", [PLACE, {}], ids=["known", "none"])
def test_curtailed_hours_are_not_dull(place):
    hour = 24 * 30 + 4
    limited = np.isin(np.arange(HOURS) % 24, (1, 2, 3, 4))  # around noon, every day
    made = {"solar": np.where(limited, 0.5, SKY.clear_kw)}
    clear_kwh = SKY.clear_kw[hour : hour + 24].sum()
    assert mean_kw(sunny(place), hour, made, limited=limited).sum() == pytest.approx(clear_kwh, rel=0.12)
    assert mean_kw(sunny(place), hour, made).sum() < 0.65 * clear_kwh


def test_quarter_hours_follow_the_sun_from_the_middle_of_an_hour():
    site, hour = sunny(PLACE).changed(planner={"step_minutes": 15}), 24 * 30 + 22
    fine_s = EDGES_S[hour] + 900 * np.arange(100.0)
    fine_kw = Sky.over(*PLACE.values(), [Panels(rated_kw=5)], fine_s).clear_kw
    history = history_of(hour, {"solar": SKY.clear_kw})
    history.record(fine_s[0], 900, 1.0, {"solar": fine_kw[0]})
    outlook = Forecaster(site).outlook(fine_s[1], history, Outside())
    assert outlook.supply_kw[:96] @ outlook.state_weights == pytest.approx(fine_kw[1:97], abs=0.3)
    assert 0 <= outlook.supply_kw.min() <= outlook.supply_kw.max() <= 5


@pytest.mark.parametrize("name", ["wind", "solar"])
def test_a_forecast_is_trusted_as_it_was_a_day_ahead_not_as_last_revised(name):
    """The last revision is exact, and what is said a day ahead is of another day altogether."""
    site, made_kw, truth = WINDY, WIND_KW, SPEED_MS
    keys, early = ("wind_ms", "wind_ms_day_ahead"), np.roll(SPEED_MS, 24 * 9)
    if name == "solar":
        site, truth, early = sunny(PLACE), CLOUD * SKY.clear_w_m2, np.roll(CLOUD, 24 * 9) * SKY.clear_w_m2
        made_kw, keys = SKY.power_kw(truth), ("irradiance_w_m2", "irradiance_day_ahead_w_m2")
    errors = []
    for hour in range(24 * 40 + 6, HOURS - 48, 48):
        latest = series(np.where(np.arange(HOURS) < hour, truth, early))
        outsides = Outside(**{keys[0]: latest}), Outside(**{keys[0]: latest, keys[1]: series(early)})
        errors.append([(mean_kw(site, hour, {name: made_kw}, o) - made_kw[hour : hour + 24])[16:] for o in outsides])
    naive, wise = np.sqrt(np.square(errors).mean(axis=(0, 2)))
    assert wise < 0.9 * naive


@pytest.mark.parametrize(("witness", "within_h"), [("anemometer", 2), ("forecast", 8), ("none", 36)])
def test_a_turbine_stopped_in_good_wind_is_noticed_left_out_and_welcomed_back(witness, within_h):
    first, last = 24 * 30, 24 * 38
    speed_ms = np.where(np.arange(HOURS) >= first - 1, 11.0, SPEED_MS)
    made_kw = power_kw(WINDY.turbine, speed_ms)
    made_kw[first:last] = 0.0
    outside = Outside(wind_ms=series(speed_ms) if witness == "forecast" else None)
    forecaster, history, stopped = Forecaster(WINDY), History(WINDY.zone, 90), []
    for hour in range(last):
        if first - 24 <= hour <= first + 40 or (hour > first and hour % 12 == 11):
            outlook = forecaster.outlook(EDGES_S[hour], history, outside)
            stopped += [hour] if forecaster.notices["turbine_stopped"] else []
        measured_ms = speed_ms[hour] if witness == "anemometer" else None
        history.record(EDGES_S[hour], 3600, 1.0, {"wind": made_kw[hour]}, wind_speed_ms=measured_ms)
    assert stopped == [hour for hour in range(first + within_h, last) if hour <= first + 40 or hour % 12 == 11]
    assert not outlook.supply_kw.any()

    history.record(EDGES_S[last], 120, 1.0, {"wind": made_kw[last]})
    assert forecaster.outlook(EDGES_S[last] + 120, history, outside).supply_kw.any()
    assert forecaster.notices == {"turbine_stopped": None}
    # What is learned is what a site that was not watched through the outage would learn.
    unwatched = History(WINDY.zone, 90, [hour for hour in history.since(0) if hour.start_s < EDGES_S[first]])
    for each in (history, unwatched):
        each.record(EDGES_S[last], 7200, 1.0, {"wind": made_kw[last]})
    ours, theirs = (Forecaster(WINDY).outlook(EDGES_S[last + 2], each, outside) for each in (history, unwatched))
    assert ours.supply_kw == pytest.approx(theirs.supply_kw, abs=1e-6)


@pytest.mark.parametrize(("speed_ms", "limited"), [(1.0, False), (24.0, False), (11.0, True)])
def test_a_calm_a_storm_or_a_limit_is_no_outage(speed_ms, limited):
    still = np.arange(HOURS) >= 24 * 20
    made = {"wind": np.where(still, 0.0, WIND_KW)}
    history = history_of(24 * 26, made, still & limited, np.where(still, speed_ms, SPEED_MS))
    forecaster = Forecaster(WINDY)
    forecaster.outlook(EDGES_S[24 * 26], history, Outside())
    assert forecaster.notices == {"turbine_stopped": None}


def test_merging_weighs_by_time_and_keeps_what_only_one_side_knows():
    history = History(WINDY.zone, 2, [Hour(START_S, 600, 1.0, 2.0)])
    history.merge(Hour(START_S, 1800, 3.0, 2.0, solar_kw=4.0, solar_limited=1.0))
    assert history.since(0)[0][1:7] == (2400, 2.5, 2.0, 4.0, 0.0, 0.75)
    history.record(START_S + 2400, 600, 2.0, {"wind": 2.5, "solar": 4.0}, limited=["wind"], wind_speed_ms=6.0)
    assert history.since(0)[0][1:] == pytest.approx((3000, 2.5, 2.0, 4.0, 0.2, 0.6, 6.0))
