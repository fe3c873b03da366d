"""Twelve real downloads, against readings worked out independently."""

import json

import pytest

from controller.config.curve import read_curve

# Only what the file does not say.
OPTIONS = {
    "entsoe_dk1_spring_dst.csv": [],
    "smard_autumn_dst.csv": ["--column", "Deutschland/Luxemburg", "--timezone", "Europe/Berlin"],
    "awattar_at_autumn_dst.json": [],
    "octopus_agile_rates.json": [],
    "energy_charts_price.json": [],
    "esb_hdf_autumn_dst.csv": ["--timezone", "Europe/Dublin"],
    "fluvius_autumn_dst.csv": ["--timezone", "Europe/Brussels"],
    "pge_green_button_spring_dst.csv": ["--timezone", "America/Los_Angeles"],
    "home_assistant_energy_counter.csv": ["--unit", "kWh"],
    "open_meteo_archive.csv": ["--column", "wind_speed_100m"],
    "open_meteo_forecast.json": [],
    "pvgis_tmy.epw": [],
}


@pytest.mark.parametrize("name", OPTIONS)
def test_export(windkeep, shared, name):
    expected = json.loads((shared / "exports" / "expected.json").read_text())["files"][name]
    command, options = ("inspect", shared / "exports" / name, "--as", expected["quantity"], "--json"), OPTIONS[name]
    result = windkeep(*command, *options)
    assert result.stderr == ""
    found = json.loads(result.stdout)
    assert [found[key] for key in ("intervals", "step_minutes", "first_start", "last_start")] == [
        expected[key] for key in ("intervals", "step_minutes", "first_start_utc", "last_start_utc")
    ]
    assert [found[key] for key in ("mean", "min", "max")] == pytest.approx(
        [expected[k] for k in ("mean", "min", "max")], abs=1e-6
    )
    for index in range(0, len(options), 2):
        without = windkeep(*command, *options[:index], *options[index + 2 :])
        assert (without.returncode, f"set {options[index][2:]}" in without.stderr) == (2, True)


def test_a_backtest_from_three_raw_files(windkeep, shared):
    exports = shared / "exports"
    prices = f"{exports / 'entsoe_dk1_spring_dst.csv'}"
    load = f"{exports / 'pge_green_button_spring_dst.csv'},timezone=America/Los_Angeles"
    wind = f"{shared / 'year' / 'wind_toolkit_texas_2012.srw'},column=80 m"
    assert "none of it from" in windkeep("backtest", "demo", "--wind", wind, "--load", load, "--buy", prices).stderr
    load = f"{exports / 'fluvius_autumn_dst.csv'},timezone=Europe/Brussels"
    prices = f"{exports / 'smard_autumn_dst.csv'},column=Belgien,timezone=Europe/Berlin,typical=true"
    files = ("--wind", wind, "--load", load, "--buy", f"{prices},fee=0.15", "--sell", prices)
    result = json.loads(windkeep("backtest", shared / "year" / "site.toml", *files, "--solver", "dp", "--json").stdout)
    assert result["hours"] == 241
    assert 0.5 < result["strategies"]["windkeep"]["captured"] < 1


@pytest.mark.parametrize(
    ("name", "peak_kw", "points"),
    [("BergeyExcel10_8.9kW_7", 12.555, 41), ("Enercon_E-82_3000kW", 3020, 25), ("Skystream3.7_2.1kW_3.7", 2.425, 33)],
)
def test_published_curves(shared, name, peak_kw, points):
    curve = read_curve(shared / "curves" / f"{name}.csv")
    assert (max(kw for _, kw in curve), len(curve)) == (peak_kw, points)
