"""Synthetic files in the layouts of public services and loggers."""

import re

import pytest

from controller.files.errors import InputError
from controller.series.read import read_series


@pytest.fixture
def read(tmp_path):
    def reading(text, quantity, encoding="utf-8", **options):
        (tmp_path / "download").write_bytes(text.encode(encoding))
        return read_series(tmp_path / "download", quantity, **options)

    return reading


def channel(suffix, value, nmi="NMI0000001", unit="kWh", minutes=30, date="20240701", flag="A"):
    values = ",".join([str(value)] * (1440 // minutes))
    return f"200,{nmi},E1E2B1,1,{suffix},N1,M1,{unit},{minutes},\n300,{date},{values},{flag},,,20240703000000,\n"


def nem12(*records):
    return "100,NEM12,202407030000,FROM,TO\n" + "".join(records) + "900\n"


def period(points, start="00", end="04", minutes=60, day="2024-07-01"):
    body = "".join(
        f"<Point><position>{k}</position><price.amount>{v}</price.amount></Point>\n" for k, v in points.items()
    )
    span = f"<timeInterval><start>{day}T{start}:00Z</start><end>{day}T{end}:00Z</end></timeInterval>"
    return f"<Period>{span}<resolution>PT{minutes}M</resolution>\n{body}</Period>"


def auction(periods, curve="A03", sequence=1):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    unit = "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
    return f"<TimeSeries>{unit}<{tag}>{sequence}</{tag}><curveType>{curve}</curveType>{periods}</TimeSeries>"


def entsoe(*series):
    return f'<Publication_MarketDocument xmlns="urn:x">{"".join(series)}</Publication_MarketDocument>'


NEM12 = nem12(
    channel("B1", 9), channel("E1", 0.5), channel("E2", 100, unit="WH", minutes=15), channel("Q1", 7, unit="kVArh")
)
TOA5 = """"TOA5","mast","CR1000","1","Std.32","CPU:m.CR1","1","Ten"
"TIMESTAMP","RECORD","WS_Avg","WS_Max","Sun_Avg"
"TS","RN","meters/second","meters/second","W/m^2"
"","","Avg","Max","Avg"
"2024-07-01 00:10:00",0,4.5,9,10
"2024-07-01 00:20:00",1,"NAN",9,20
"2024-07-01 00:30:00",2,5.5,9,30
"""
KNMI = """# BRON: KNMI, synthetic
# FH : Uurgemiddelde windsnelheid (in 0.1 m/s); zie de toelichting
# STN,YYYYMMDD,   HH,   FH,   FF,   FX,    Q
  260,20240701,   23,   40,   90,  120,   36
  260,20240701,   24,     ,   90,  120,   72
  260,20240702,    1,   60,   90,  120,  108
"""
NDBC = """#YY  MM DD hh mm WDIR WSPD GST
#yr  mo dy hr mn degT m/s  m/s
2024 07 01 00 30 200  6.0  MM
2024 07 01 00 20 200   MM  MM
2024 07 01 00 10 999 99.0 99.0
2024 07 01 00 00 200  4.0  9.0
"""
PVGIS = """Latitude (decimal degrees):\t45.000
Slope: 0 deg.
time,P,Gb(i),Gd(i),Gr(i),H_sun,T2m,WS10m,Int
20200701:1010,500.0,300.0,100.0,0.0,50.1,20.5,2.0,0.0
20200701:1110,700.0,500.0,100.0,0.0,55.1,21.5,3.0,0.0

P: PV system power (W)
PVGIS (c) European Union, 2001-2024
"""
TMY = """month,year
1,2011
2,2008
time(UTC),T2m,G(h),Gb(n),Gd(h),IR(h),WS10m,WD10m
20110131:2300,1.0,10.0,1.0,2.0,280.0,2.0,100.0
20080201:0000,1.0,30.0,1.0,2.0,280.0,4.0,100.0
"""
NINJA = """# Renewables.ninja Solar PV (Point API) - 1.0, 2.0 - Version: 1.1
# Units: time in UTC, local_time in Asia/Tokyo, electricity in kW, irradiance_direct in kW/m²
time,local_time,electricity,irradiance_direct
2019-07-01 01:00,2019-07-01 10:00,0.250,0.3
2019-07-01 02:00,2019-07-01 11:00,0.750,0.5
"""
CASES = {
    "nem12": (NEM12, "load", {}, "2024-06-30T14:00", 1.4),
    "nem12 circuit": (NEM12, "load", {"column": "E2"}, "2024-06-30T14:00", 0.4),
    "toa5": (TOA5, "wind_speed", {"timezone": "UTC+1", "stamps": "end"}, "2024-06-30T23:00", 5),
    "toa5 sun": (TOA5, "irradiance", {"timezone": "UTC", "column": "Sun_Avg"}, "2024-07-01T00:10", 20),
    "knmi": (KNMI, "wind_speed", {}, "2024-07-01T22:00", 5),
    "knmi sun": (KNMI, "irradiance", {}, "2024-07-01T22:00", 200),
    "ndbc": (NDBC, "wind_speed", {}, "2024-07-01T00:00", 5),
    "pvgis power": (PVGIS, "solar", {}, "2020-07-01T10:00", 0.6),
    "pvgis sun": (PVGIS, "irradiance", {}, "2020-07-01T10:00", 500),
    "tmy wind": (TMY, "wind_speed", {}, "2023-01-31T23:00", 3),
    "tmy sun": (TMY, "irradiance", {}, "2023-01-31T23:00", 20),
    "ninja": (NINJA, "solar", {}, "2019-07-01T01:00", 0.5),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")])
def test_formats_read_the_same_however_saved(read, case, separator, encoding):
    text, quantity, options, start, mean = CASES[case]
    if separator != ",":
        text = re.sub(" +" if case == "ndbc" else ",", separator, text)
        text = re.sub(r"(?<=\d)\.(?=\d)", ",", text).replace("\n", "\r\n")
    found = read(text, quantity, encoding, **options).as_dict()
    assert (found["first_start"], found["mean"]) == (f"{start}:00Z", pytest.approx(mean))


def test_nem12_null_intervals_are_gaps_and_estimates_are_noted(read):
    found = read(nem12(channel("E1", 0.5, flag="V"), "400,1,10,S14,,\n400,11,12,N,,\n400,13,48,A,,\n"), "load")
    assert [gap.end_s - gap.start_s for gap in found.gaps] == [3600]
    assert any("10 values of E1" in note for note in found.notes)


def test_nem12_follows_a_change_of_meter(read):
    found = read(nem12(channel("E1", 0.5), channel("E2", 0.25, minutes=5, date="20240702")), "load")
    assert (found.mean, found.gaps) == (pytest.approx(2), [])


def test_several_meters_or_stations_are_asked_about(read):
    meters, stations = (
        nem12(channel("E1", 1), channel("E1", 2, nmi="NMI0000002")),
        KNMI + "  270,20240701,23,10,1,1,1\n270,20240701,24,30,1,1,1\n",
    )
    with pytest.raises(InputError, match="set column"):
        read(meters, "load")
    with pytest.raises(InputError, match="where"):
        read(stations, "wind_speed")
    assert read(meters, "load", column="NMI0000002 import").mean == 4
    assert read(stations, "wind_speed", where="STN=270").mean == 2


@pytest.mark.parametrize(
    ("series", "mean"),
    [
        ([auction(period({1: 10, 3: -50}))], -20),
        ([auction(period({1: 10, 4: 50}), curve="A01")], 30),
        ([auction(period({1: 10}) + period({1: 30, 3: 90}, "04", "05", 15))], 20),
        ([auction(period({1: 99}), sequence=2), auction(period({1: 10}))], 10),
        ([auction(period({1: 99}, minutes=15)), auction(period({1: 10}))], 10),
        ([auction(period({1: 99}, minutes=15, day="2025-10-02") + period({1: 10}, day="2025-10-02"))], 99),
    ],
)
def test_entsoe_prices(read, series, mean):
    assert read(entsoe(*series), "price", "utf-16").mean == pytest.approx(mean / 1000)


REFUSAL = (
    "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason></Acknowledgement_MarketDocument>"
)
BAD = {
    "line 1: has a DOCTYPE": '<!DOCTYPE a [<!ENTITY x "1">]>' + entsoe(auction(period({1: "&x;"}))),
    "sent no data: 'No matching data'": REFUSAL,
    "line 3: position '5'": entsoe(auction(period({1: 1, 5: 2}))),
    "line 3: broken or incomplete XML": entsoe(auction(period({1: 1})))[:-9],
    "line 3: value 48 of 48, 'A'": NEM12.replace("9,9,", "9,", 1),
    "line 3: '20240732' is not a date": NEM12.replace("20240701", "20240732"),
    "line 4: a 400 record needs": nem12(channel("E1", 1), "400,1,49,A\n"),
    "line 5, column 'HH': '25' is not an hour": KNMI.replace("   24,", "25,"),
    "line 6: has 7 values": NDBC.removesuffix("  9.0\n"),
    "line 5, column 'WS_Avg': '4x' is not": TOA5.replace("4.5", "4x"),
    "line 5, column 'time': '20200701:2510'": PVGIS.replace(":1110", ":2510"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_files_name_the_line_and_cause(read, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(BAD[message], "price")


@pytest.mark.parametrize(
    ("text", "quantity"),
    [(NINJA, "wind_power"), (NINJA, "irradiance"), (NEM12, "solar"), (PVGIS.replace("0 deg", "35 deg"), "irradiance")],
    ids=["solar as wind", "direct as global", "meter as solar", "tilted as level"],
)
def test_one_quantity_is_not_taken_for_another(read, text, quantity):
    with pytest.raises(InputError, match="column"):
        read(text, quantity)
