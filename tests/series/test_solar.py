import json

import numpy as np
import pytest

from controller.config import InputError, load_site, parse_site
from controller.config.data import Data, Feed
from controller.series import read_series, read_site_data

BASE = {"battery": {"capacity_kwh": 5, "max_charge_kw": 2, "max_discharge_kw": 2}, "tariff": {"buy": 0.3, "sell": 0}}
WIND, SUN = {"turbine": {"rated_kw": 3}}, {"solar": {"rated_kw": 5}}


@pytest.fixture
def csv(tmp_path):
    def write(columns, name="data.csv"):
        rows = zip(*columns.values(), strict=True)
        lines = [f"2026-06-01T{hour:02}:00Z," + ",".join(map(str, row)) for hour, row in enumerate(rows)]
        (tmp_path / name).write_text("\n".join([",".join(["time", *columns]), *lines]))
        return tmp_path / name

    return write


def test_a_series_file_gives_each_source_and_forecast(csv):
    columns = {"solar_forecast_kw": [3, 6], "solar_kw": [4, 5], "wind_kw": [1, 2], "load_kw": [7, 8]}
    data = read_site_data(parse_site(BASE | WIND | SUN), csv(columns))
    assert (data.wind_kw.tolist(), data.solar_kw.tolist(), data.load_kw.tolist()) == ([1, 2], [4, 5], [7, 8])
    assert data.solar_forecast_kw.tolist() == [3, 6]
    assert not data.notes


@pytest.mark.parametrize("name", ["solar_kw", "PV1 (kW)", "PVPower kW", "Solarertrag [kWh]", "solar.power_kw"])
def test_a_solar_column_is_never_wind_or_load(csv, name):
    path = csv({name: [4, 3]})
    assert read_series(path, "solar").series.values.tolist() == [4, 3]
    for quantity in ("wind", "wind_power", "load"):
        with pytest.raises(InputError, match="no column is clearly"):
            read_series(path, quantity)


def test_wind_and_exports_are_not_solar_and_an_inverters_load_is_load(csv):
    path = csv({"wind_kw": [1, 2], "export_kw": [3, 4], "solaredge_consumption_kw": [5, 6]})
    assert read_series(path, "load").series.values.tolist() == [5, 6]
    with pytest.raises(InputError, match="no column is clearly the solar"):
        read_series(path, "solar")


@pytest.mark.parametrize(("tables", "supply_kw"), [(SUN, [4, 5]), ({}, [0, 0])])
def test_a_site_without_a_turbine_needs_no_wind(csv, tables, supply_kw):
    data = read_site_data(parse_site(BASE | tables), csv({"solar_kw": [4, 5], "load_kw": [1, 2], "grid_kw": [9, 8]}))
    assert data.supply_kw.tolist() == supply_kw
    assert any("add a [solar] table" in note for note in data.notes) == (not tables)


def test_panels_and_their_data_go_together(csv):
    series, sun = csv({"wind_kw": [1, 2], "load_kw": [1, 2]}), csv({"Yield (Wh)": [500, 250]}, "sun.csv")
    files = Data().overridden(series=series, solar=sun)
    assert read_site_data(parse_site(BASE | WIND | SUN), files).solar_kw.tolist() == [0.5, 0.25]
    with pytest.raises(InputError, match="has no column solar_kw"):
        read_site_data(parse_site(BASE | WIND | SUN), series)
    with pytest.raises(InputError, match="the site has no panels"):
        read_site_data(parse_site(BASE | WIND), files)


def test_a_long_gap_in_the_sun_is_refused_or_skipped(csv):
    site, path = parse_site(BASE | SUN), csv({"solar_kw": [1, "", "", "", "", 2], "load_kw": [1] * 6})
    with pytest.raises(InputError, match="set gaps to skip"):
        read_site_data(site, path)
    assert read_site_data(site, f"{path},gaps=skip").load_kw.tolist() == [1, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(("values", "note"), [([4000, 10], "check its unit"), ([-4, -1], "set scale to -1")])
def test_unlikely_solar_power_is_noted(csv, values, note):
    assert note in read_site_data(parse_site(BASE | SUN), csv({"solar_kw": values, "load_kw": [1, 2]})).notes[0]


def test_irradiance_is_global_and_is_no_power(csv, windkeep):
    path = csv({"direct_radiation (W/m²)": [1, 2], "shortwave_radiation (W/m²)": [100, 300], "solar (Wh/m2)": [5, 6]})
    assert json.loads(windkeep("inspect", path, "--as", "irradiance", "--json").stdout)["mean"] == 200
    assert windkeep("inspect", path, "--as", "solar").returncode == 2


def test_weather_gives_irradiance_and_a_file_may_give_solar_power():
    weather = {"service": "open-meteo", "latitude": 50, "longitude": 8}
    assert (Feed(**weather).roles, Feed(topic="sun", gives="solar").roles) == (["wind", "irradiance"], ["solar"])
    with pytest.raises(ValueError, match="not what open-meteo offers"):
        Feed(**weather, gives="solar")


def test_ryes_sun_is_read_whole(shared):
    site = load_site(shared / "hybrid/rye.toml")
    expected_kw = np.loadtxt(site.data.series.file, delimiter=",", skiprows=1, usecols=2)
    np.testing.assert_allclose(read_site_data(site, site.data).solar_kw, expected_kw)
