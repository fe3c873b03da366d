"""Columns are chosen on evidence, and values are checked against themselves."""

import pytest

from controller.files.errors import InputError
from controller.files.units import find_unit
from controller.series.read import read_series


@pytest.fixture
def read(tmp_path):
    def read(quantity, header, cells, title="", **options):
        rows = [f"2024-01-15T{hour:02}:00Z,{cell}" for hour, cell in enumerate(cells)]
        (tmp_path / "a.csv").write_text("\n".join([f"{title}time,{header}", *rows]))
        return read_series(tmp_path / "a.csv", quantity, **options).as_dict()

    return read


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("marketpriceEurocentPerKWh", 0.01),
        ("PRICECTPERKWH", 0.01),
        ("unitRatePencePerKwh", 0.01),
        ("price in cents incl. VAT per kWh", 0.01),
        ("SpotPriceEURPerMWh", 0.001),
        ("activePowerW", 0.001),
        ("loadkw", 1),
        ("windSpeedKmh", 1 / 3.6),
    ],
)
def test_joined_up_units(name, factor):
    assert find_unit(name).factor == pytest.approx(factor)


def test_grid_power_is_not_the_load(read):
    found = read("load", "Home (kW),From Grid (kW),Solar (kW)", ["3,1,2"] * 3)
    assert (found["mean"], "From Grid" in found["why"]) == (3, True)
    with pytest.raises(InputError, match=r"not the load.*set column"):
        read("load", "From Grid (kW),Solar (kW)", ["1,2"] * 3)
    assert read("load", "From Grid (kW),To Grid (kW)", ["1,2"] * 3)["mean"] == 1


def test_conflicting_evidence_asks(read):
    with pytest.raises(InputError, match="set column"):
        read("load", "consumption,heater (kW)", ["1,2", "2,3"])
    with pytest.raises(InputError, match="set column"):
        read("price", "price (EUR/MWh),priceCentPerKWh", ["90,9", "80,12"])
    with pytest.raises(InputError, match="set column"):
        read("price", "marketprice,unit,priceCentPerKWh", ["90,EUR/MWh,9", "80,EUR/MWh,12"])


@pytest.mark.parametrize(
    ("quantity", "header", "cells", "mean"),
    [
        ("wind_speed", "wind (m/s)", [5, 99.0, 7], 6),
        ("wind_speed", "wind (km/h)", [90, 99, 108], 27.5),
        ("load", "load (W)", [500, 999, 700], 0.733),
        ("load", "load (W)", [-800, -999, 800], -0.333),
        ("load", "load (W)", [500, -999, 700], 0.6),
        ("load", "load (kW)", [1, 999, 3], 2),
        ("irradiance", "ghi (W/m2)", [900, 999, 9999, 900], 933),
        ("price", "price (EUR/MWh)", [30, 999, 30], 0.353),
    ],
)
def test_no_data_marks_but_not_real_values(read, quantity, header, cells, mean):
    assert read(quantity, header, cells)["mean"] == pytest.approx(mean)


def test_a_price_a_hundred_times_the_usual(read):
    with pytest.raises(InputError, match="set unit"):
        read("price", "price (EUR/kWh)", [25] * 24)
    assert read("price", "price (EUR/kWh)", [25] * 24, unit="EUR/kWh")["mean"] == 25
    for currency, price in (("NOK", 6), ("HUF", 70), ("JPY", 31)):
        assert read("price", f"price ({currency}/kWh)", [price] * 24)["notes"] == []


def test_a_stated_total(read):
    assert read("load", "use (kWh)", [10, 30, 20], title="Total: 60 kWh\n\n")["notes"] == []
    assert "add up to 60" in read("load", "use (kWh)", [10, 30, 20], title="Total: 90 kWh\n\n")["notes"][0]
