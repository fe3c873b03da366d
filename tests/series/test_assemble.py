import datetime as dt
import json

import numpy as np
import pytest

from controller.config import InputError
from controller.config.data import Data
from controller.series import Series, read_site_data
from controller.series.typical import laid_over
from tests.builders import make_site
from tests.series.test_read import START, T0, hourly

Z = "{t:%Y-%m-%dT%H:%MZ}"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def data_from(tmp_path, site=None, **files):
    for name, (text, _) in files.items():
        (tmp_path / name).write_text(text)
    return read_site_data(
        site or make_site(), Data().overridden(**{name: name + options for name, (_, options) in files.items()})
    )


def test_three_files_with_their_own_steps_zones_and_units(tmp_path):
    data = data_from(
        tmp_path,
        make_site(turbine={"hub_height_m": 80, "shear_exponent": 1 / 3}),
        wind=(hourly("time,wind_speed_10m (km/h)", Z + ",{v}", [13.5, 21.6, 0, 0]), ""),
        load=(
            hourly("time;Wh", "{t:%d.%m.%Y %H:%M};{v}", [100, 200, 300, 400], START + dt.timedelta(hours=1), 0.5),
            ",timezone=Europe/Berlin",
        ),
        buy=(hourly("time,EUR/MWh", Z + ",{v}", [0, 100, 200], START - dt.timedelta(hours=1)), ",fee=0.1,tax=0.2"),
    )
    assert data.edges_s.tolist() == [T0 + 1800 * index for index in range(5)]
    assert data.wind_kw == pytest.approx([1, 1, 2, 2])
    assert data.load_kw == pytest.approx([0.2, 0.4, 0.6, 0.8])
    assert data.buy == pytest.approx([0.24, 0.24, 0.36, 0.36])
    assert np.isnan(data.sell).all()


def test_the_series_files_optional_columns_and_its_notes(tmp_path):
    header = "time,load_kw,wind_kw,wind_speed_ms,Buy Price,wind_forecast_kw,load_forecast_kw,sel_price"
    text = hourly(header, "{t:%Y-%m-%d %H:%M},{v},0.3,9,0.2,1,2,0.1").replace("0.75,0.3,9,0.2", "0.75,0.3,9,")
    data = data_from(tmp_path, series=(text, ""))
    assert (data.wind_kw[0], data.load_forecast_kw[0], data.wind_forecast_ms[0]) == pytest.approx(
        (0.3, 2, 7.5), abs=0.06
    )
    assert data.buy.tolist() == pytest.approx([0.2, 0.2, np.nan], nan_ok=True)
    for note in ("not used: 'wind_speed_ms', 'sel_price'", "the site's is used (UTC)", "1 rows have no buy price"):
        assert note in " ".join(data.notes)


def test_files_of_different_years_need_typical(tmp_path):
    load, wind = hourly("time,kW", Z + ",{v}"), hourly("time,kW", Z + ",{v}", [1, 2, 3], START.replace(year=2010))
    with pytest.raises(InputError, match=r"share no time.*set typical=true"):
        data_from(tmp_path, load=(load, ""), wind=(wind, ""))
    assert data_from(tmp_path, load=(load, ""), wind=(wind, ",typical=true")).wind_kw.tolist() == [1, 2, 3]


def at(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC).timestamp()


@pytest.mark.parametrize(
    ("first", "days", "date", "source"),
    [
        ("2020-01-01", 366, "2023-02-28", "2020-02-28"),
        ("2020-01-01", 366, "2023-03-01", "2020-03-01"),
        ("2020-01-01", 366, "2023-12-31", "2020-12-31"),
        ("2020-01-01", 365, "2023-12-31", "2020-12-30"),
        ("2019-07-01", 366, "2023-06-30", "2020-06-30"),
        ("2019-07-01", 366, "2024-07-01", "2019-07-01"),
    ],
)
def test_a_leap_year_keeps_its_dates_too(first, days, date, source):
    year = Series.regular(at(first), 86400, at(first) + 86400 * np.arange(days))
    assert laid_over(year, at("2023-01-01"), at("2025-01-01")).at(at(date) + 60) == at(source)


@pytest.mark.parametrize(
    ("date", "day"),
    [("2024-02-28", 58), ("2024-02-29", 58), ("2024-03-01", 59), ("2024-12-31", 364), ("2025-01-01", 0)],
)
def test_a_typical_year_keeps_its_dates(date, day):
    year = Series.regular(at("2010-01-01") - 3600, 3600, np.arange(8760.0))
    assert laid_over(year, at("2023-12-01"), at("2025-02-01")).at(at(date) + 60) == 24 * day + 1


def test_a_backtest_skips_a_long_gap_only_by_choice(windkeep, tmp_path):
    lines = hourly("time,wind_kw,load_kw", Z + ",0,{v}", [1] * 48).splitlines()
    (tmp_path / "d.csv").write_text("\n".join(lines[:13] + lines[37:]))
    assert "set gaps to skip" in windkeep("backtest", "demo", "--data", "d.csv").stderr
    assert "a plan cannot skip" in windkeep("plan", "demo", "--forecast", "d.csv,gaps=skip").stderr
    result = json.loads(windkeep("backtest", "demo", "--data", "d.csv,gaps=skip", "--trace", "t.csv", "--json").stdout)
    assert result["strategies"]["no-battery"]["cost"] == pytest.approx(8 * 0.14 + 13 * 0.33 + 3 * 0.45)
    assert result["strategies"]["windkeep"]["captured"] <= 1
    assert not np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1, usecols=1)[12:36].any()
