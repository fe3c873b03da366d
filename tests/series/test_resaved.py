"""A file saved again with another encoding, separator or spelling of dates reads the same."""

import csv
import datetime as dt
import io
import re

import pytest

from controller.files.text import decode
from controller.series.read import read_series

UTC = {"timezone": "UTC"}
SHARED_FILES = {
    "cases/files/enedis_load_curve.csv": ("load", ";", {}),
    "cases/files/ninja_no_dst.csv": ("wind_power", ",", {}),
    "cases/files/ninja_spring.csv": ("wind_power", ",", {}),
    "cases/files/scada_spaced_dates.csv": ("wind_speed", ",", UTC),
    "cases/files/campbell_toa5.csv": ("wind_speed", ",", {"column": "Spd80mN", **UTC}),
    "cases/files/nem12.csv": ("load", ",", {}),
    "cases/files/pvgis_tmy.csv": ("wind_speed", ",", {"unit": "m/s"}),
    "cases/files/year_month_day_period.csv": ("wind_power", ",", {"column": "1_WIND_1", "unit": "MW", **UTC}),
    "data/exports/entsoe_dk1_spring_dst.csv": ("price", ",", {}),
    "data/exports/esb_hdf_autumn_dst.csv": ("load", ",", {"timezone": "Europe/Dublin"}),
    "data/exports/fluvius_autumn_dst.csv": ("load", ";", {"timezone": "Europe/Brussels"}),
    "data/exports/home_assistant_energy_counter.csv": ("load", ",", {"unit": "kWh"}),
    "data/exports/open_meteo_archive.csv": ("wind_speed", ",", {"column": "wind_speed_100m"}),
    "data/exports/pge_green_button_spring_dst.csv": ("load", ",", {"timezone": "America/Los_Angeles"}),
    "data/exports/pvgis_tmy.epw": ("wind_speed", ",", {}),
    "data/exports/smard_autumn_dst.csv": ("price", ";", {"column": "Deutschland/Lux", "timezone": "Europe/Berlin"}),
}
HOURS = [dt.datetime(2024, 1, 15) + dt.timedelta(hours=hour) for hour in range(49)]
OWN_FILES = {
    "ends": "Compteur,Début,Fin\nA,15/01/2024,17/01/2024\nHorodate,Puissance (kW)\n"
    + "".join(f"{t:%Y-%m-%dT%H:%M}+01:00,{t.hour % 5}.5\n" for t in HOURS[1:]),
    "two clocks": "time,local_time,load (kW)\n"
    + "".join(f"{t:%Y-%m-%d %H:%M},{t + dt.timedelta(hours=5.5):%Y-%m-%d %H:%M},{t.hour % 5}.5\n" for t in HOURS),
}
# Each is an encoding, a separator and a spelling of dates.
SAVES = [
    ("utf-16", "\t", "%d.%m.%Y"),
    ("cp1252", ";", "%d %m %Y"),
    ("utf-8-sig", ",", "%d-%b-%Y"),
    ("utf-8", "|", "%Y/%m/%d"),
]


def respelled(text, spelling):
    def spell(match):
        parts = [int(part) for part in re.findall(r"\d+", match[0])]
        return dt.date(*(parts if parts[0] > 31 else parts[::-1])).strftime(spelling)

    return re.sub(r"\b(\d{4}-\d\d-\d\d|\d\d[-./ ]\d\d[-./ ]20\d\d)(?!\d)", spell, text)


def assert_reads_the_same(path, quantity, own_separator, options, folder):
    expected, text = read_series(path, quantity, **options).series, decode(path.read_bytes(), path.name)
    for encoding, separator, spelling in SAVES:
        rows, saved = csv.reader(io.StringIO(respelled(text, spelling)), delimiter=own_separator), io.StringIO()
        csv.writer(saved, delimiter=separator).writerows(rows)
        (folder / "saved.csv").write_bytes(saved.getvalue().encode(encoding, errors="replace"))
        series = read_series(folder / "saved.csv", quantity, **options).series
        assert series.edges_s.tolist() == expected.edges_s.tolist(), spelling
        assert series.values.tolist() == expected.values.tolist(), spelling


@pytest.mark.parametrize("name", SHARED_FILES)
def test_shared_file(shared, tmp_path, name):
    assert_reads_the_same(shared.parent / name, *SHARED_FILES[name], tmp_path)


@pytest.mark.parametrize("name", OWN_FILES)
def test_synthetic_file(tmp_path, name):
    (tmp_path / "own.csv").write_text(OWN_FILES[name], encoding="utf-8")
    assert_reads_the_same(tmp_path / "own.csv", "load", ",", {}, tmp_path)


@pytest.mark.parametrize(
    ("name", "quantity", "options"),
    [
        ("cases/files/camel_case_eurocent.json", "price", {}),
        ("cases/files/entsoe_a44.xml", "price", {}),
        ("cases/files/octopus_cosy.json", "price", {}),
        ("cases/files/knmi_hourly.txt", "wind_speed", {"column": "FH", **UTC}),
        ("cases/files/ndbc_buoy.txt", "wind_speed", UTC),
        ("data/exports/energy_charts_price.json", "price", {}),
    ],
)
def test_shared_file_with_a_fixed_layout(shared, tmp_path, name, quantity, options):
    path = shared.parent / name
    expected = read_series(path, quantity, **options).series
    for encoding in ("utf-16", "utf-8-sig"):
        (tmp_path / "saved").write_text(decode(path.read_bytes(), name), encoding=encoding, newline="\r\n")
        series = read_series(tmp_path / "saved", quantity, **options).series
        assert (series.edges_s.tolist(), series.values.tolist()) == (
            expected.edges_s.tolist(),
            expected.values.tolist(),
        )
