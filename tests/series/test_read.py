"""Each kind of trap in users' files, on small synthetic ones."""

import datetime as dt
import json
import sys
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config import InputError
from controller.config.curve import read_curve
from controller.config.data import ReadOptions
from controller.files.formats import read_tables
from controller.files.table import FEED_LIMITS, FILE_LIMITS
from controller.files.units import find_unit
from controller.series import Series
from controller.series.read import Context, Reader

START = dt.datetime(2025, 1, 13, tzinfo=dt.UTC)
T0 = int(START.timestamp())
KW = [0.5, 1.25, 0.75]
BERLIN = ZoneInfo("Europe/Berlin")


def read(content, quantity="load", limits=FILE_LIMITS, **options):
    data = (
        content
        if isinstance(content, bytes)
        else (content if isinstance(content, str) else json.dumps(content)).encode()
    )
    return Reader(read_tables(data, "file", limits), Context()).read(quantity, ReadOptions(**options))


def hourly(header, row, values=KW, first=START, step_h=1):
    """`row` is a format of t (the start), e (the end), v, w (in thousandths) and c (with a decimal comma)."""
    times = [first + dt.timedelta(hours=step_h * index) for index in range(len(values) + 1)]
    rows = (
        row.format(
            t=t, e=e, v=v, w=round(1000 * float(v)), c=str(v).replace(".", ","), s=int(t.timestamp()), h=t.hour + 1
        )
        for t, e, v in zip(times, times[1:], values, strict=False)
    )
    return "\n".join([header, *rows]) + "\n"


PLAIN = hourly("time,load_kw", "{t:%Y-%m-%dT%H:%MZ},{v}")
ISO = [f"2025-01-13T0{hour}:00:00Z" for hour in range(3)]
SAME = {
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "code page": hourly("Zeit (UTC);Zähler Verbrauch [kW]", "{t:%d.%m.%Y %H:%M};{c}").encode("cp1252"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "tabs and case": hourly(" TIME \t Load_KW ", " {t:%Y-%m-%d %H:%M}+00:00 \t {v} "),
    "pipes": hourly("time|load (W)", "{t:%Y/%m/%d %H:%M} UTC|{w}"),
    "spaces": hourly("time load_kw", "{t:%Y-%m-%d %H:%M}Z {v}"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "quoted lines": "".join(f'"{line}"\n' for line in PLAIN.split()),
    "quoted decimal commas": hourly("time,load_kw", '{t:%Y-%m-%dT%H:%MZ},"{c}"'),
    "titles, blanks, footer": "My meter\nExported,2025-02-01\n\n" + PLAIN.replace("\n", "\n\n") + "Total,2.5\n",
    "joined downloads": PLAIN + PLAIN,
    "unit row": hourly("time (UTC),load\n,W", "{t:%Y-%m-%d %H:%M},{w}"),
    "height row": hourly("name,load_kw\nheight,10", "{t:%Y-%m-%dT%H:%MZ},{v}"),
    "unit in a title": hourly("All values in kW\nTime zone: UTC\n\ntime,load", "{t:%Y-%m-%d %H:%M},{v}"),
    "unit in cells": hourly("time,load", "{t:%Y%m%dT%H%M%SZ},{v} kW"),
    "unit column": hourly("meter,start,quantity,unit", "12345,{t:%Y-%m-%dT%H:%MZ},{w},Wh"),
    "date and time apart": hourly("Date,Time (UTC),kWh", "{t:%m/%d/%Y},{t:%I:%M %p},{v}"),
    "month names": hourly("time (GMT),kW", '"{t:%a, %d %b %Y %H:%M}",{v}'),
    "two-digit years": hourly("time (UTC),kW", "{t:%d.%m.%y %H.%M},{v}"),
    "range": hourly("MTU (UTC),kW", "{t:%d/%m/%Y %H:%M} - {e:%d/%m/%Y %H:%M},{v}"),
    "range of hours": hourly("day,hours (UTC),kW", "{t:%Y-%m-%d},{t:%H} - {e:%H},{v}"),
    "ends": hourly("interval end (UTC),kWh", "{e:%Y-%m-%d %H:%M},{v}"),
    "hour ending": hourly("date,Hour Ending (UTC),kWh", "{t:%Y-%m-%d},{h},{v}"),
    "parts": hourly(
        "Source,Time Zone\nX,0\nYear,Month,Day,Hour,Minute,kW", "{t.year},{t.month},{t.day},{t.hour},0,{v}"
    ),
    "compact": hourly("date (UTC),kW", "{t:%Y%m%d%H},{v}"),
    "epoch": hourly("ts,kW", "{s},{v}"),
    "epoch ms": hourly("ts,kW", "{s}000,{v}"),
    "spreadsheet days": "date (UTC),kW\n45670,0.5\n45670.0416666667,1.25\n45670.0833333333,0.75\n",
    "jitter": "time,kW\n2025-01-13T00:00:02Z,0.5\n2025-01-13T00:59:58Z,1.25\n2025-01-13T02:00:01Z,0.75\n",
    "newest first": "\n".join([PLAIN.split()[0], *PLAIN.split()[:0:-1]]),
    "local and UTC": hourly("local time,time (UTC),kW", "{e:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{v}"),
    "import and export columns": hourly("time,Export (kWh),Import (kWh),Cost", "{t:%Y-%m-%dT%H:%MZ},9,{v},$0.20"),
    "import and export rows": hourly(
        "time,type,kWh", "{t:%Y-%m-%dT%H:%MZ},Einspeisung,9\n{t:%Y-%m-%dT%H:%MZ},Bezug,{v}"
    ),
    "counter": hourly("time,reading (kWh)", "{t:%Y-%m-%dT%H:%MZ},{v}", [900, 900.5, 901.75, 902.5]),
    "json records": {"a": {"b": [{"from": t, "load": {"w": 1000 * v}} for t, v in zip(ISO, KW, strict=True)]}},
    "json arrays": {"x": {"time": ISO, "load": KW}, "units": {"load": "kW"}},
    "json arrays apart": {"unix_seconds": [T0, T0 + 3600, T0 + 7200], "series": [{"name": "Load (kW)", "data": KW}]},
    "json pairs": {"unit": "kW", "series": [[1000 * (T0 + 3600 * i), v] for i, v in enumerate(KW)]},
    "json by time": {"unit": "kW", "result": dict(zip(ISO, KW, strict=True))},
    "json in parts": {
        "today": [{"start": ISO[0], "kw": 0.5}],
        "tomorrow": [{"start": ISO[i], "kw": KW[i]} for i in (1, 2)],
    },
    "json lines": "\n".join(json.dumps({"time": t, "load_kw": v}) for t, v in zip(ISO, KW, strict=True)),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_forms_of_the_same_three_hours(content):
    series = read(content).series
    assert series.edges_s.tolist() == [T0 + 3600 * hour for hour in range(4)]
    assert series.values == pytest.approx(KW)


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        *[
            ("Price [EUR/MWh]", 1e-3),
            ("ct/kWh", 0.01),
            ("Unit rate (p/kWh)", 0.01),
            ("øre/kWh", 0.01),
            ("SEK_per_kWh", 1),
        ],
        *[
            ("$/MWh", 1e-3),
            ("Cent / kWh", 0.01),
            ("c€/kWh", 0.01),
            ("price_eur_mwh", 1e-3),
            ("£/MWh", 1e-3),
            ("EUR/Wh", 1e3),
        ],
        *[
            ("P (MW)", 1e3),
            ("power_w", 1e-3),
            ("Wh", 1e-3),
            ("kW h", 1),
            ("consumptionKWh", 1),
            ("Watts", 1e-3),
            ("Power [K W]", 1),
            ("EUR / M Wh", 1e-3),
        ],
        *[("km/h", 1 / 3.6), ("wind (kn)", 0.514444), ("mph", 0.44704), ("wind_speed_ms", 1), ("m s-1", 1)],
    ],
)
def test_units(text, factor):
    assert find_unit(text).factor == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("marks", ["start", "end"])
@pytest.mark.parametrize("order", [1, -1])
def test_daylight_saving(day, marks, order):
    first = dt.datetime.fromisoformat(day).replace(tzinfo=BERLIN).timestamp()
    values = [float(index * 7 % 11) for index in range(40)]
    moments = [dt.datetime.fromtimestamp(first + 900 * (i + (marks == "end")), BERLIN) for i in range(40)]
    rows = [f"{moment:%d.%m.%Y %H:%M};{value}" for moment, value in zip(moments, values, strict=True)][::order]
    series = read("\n".join(["Zeit;kW", *rows]), timezone="Europe/Berlin", stamps=marks).series
    assert (series.start_s, series.values.tolist()) == (first, values)


def test_an_end_stamped_with_the_time_before_the_clocks_go_back():
    clocks = ["01:30", "02:00", "02:30", "03:00", "02:30", "03:00", "03:30"]
    text = "Ende;kW\n" + "\n".join(f"27.10.2024 {clock};{index}" for index, clock in enumerate(clocks))
    assert read(text, timezone="Europe/Berlin").series.values.tolist() == list(range(7))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_numbered_hours_count_on_through_a_clock_change(day, hours):
    text = "date,hour,MW\n" + "".join(f"{day},{hour},{hour % 3}\n" for hour in range(1, hours + 1))
    finding = read(text, timezone="Europe/Berlin", stamps="end")
    assert (np.diff(finding.series.edges_s).tolist(), finding.gaps) == ([3600] * hours, [])


def test_one_row_a_day():
    header = "date," + ",".join(f"{hour:02}:00" for hour in range(1, 25))
    text = f"Unit: kWh\n{header}\n2025-01-13,{','.join(['1', '3'] * 12)}\n2025-01-14,{','.join(['2'] * 24)}\n"
    series = read(text, timezone="UTC").series
    assert (series.start_s, series.values.tolist()) == (T0, [1, 3] * 12 + [2] * 24)


def test_a_change_of_resolution_is_no_gap():
    text = hourly("time,EUR/MWh", "{t:%Y-%m-%dT%H:%MZ},{v}", [100] * 8)
    text += hourly("", "{t:%Y-%m-%dT%H:%MZ},{v}", [200] * 32, START + dt.timedelta(hours=8), 0.25)
    finding = read(text, "price")
    assert (finding.mean, finding.gaps, finding.series.end_s) == (pytest.approx(0.15), [], T0 + 16 * 3600)


def test_irregular_states_hold_until_the_next():
    text = "entity_id,state,last_changed\n" + "".join(
        f"sensor.p,{watts},2025-01-13T00:{clock}Z\n"
        for clock, watts in [("00:00", 100), ("00:07", "unavailable"), ("00:30", 500), ("11:11", 200), ("20:00", 0)]
    )
    finding = read(text, unit="W")
    assert finding.series.at(T0 + np.array([3, 600, 1000])) == pytest.approx([0.1, 0.5, 0.2])
    assert (finding.step_s, len(finding.gaps)) == (None, 1)


@pytest.mark.parametrize(
    "readings",
    [[500, 501, 0, 503, 504], [500, 501, 9e9, 503, 504], [500, 501, 1, 2, 3]],
    ids=["momentary 0", "spike", "reset"],
)
def test_a_counters_glitches_are_not_energy(readings):
    series = read(hourly("time,kWh", "{t:%Y-%m-%dT%H:%MZ},{v}", readings), counter=True).series
    assert series.means(T0 + 3600 * np.arange(5.0)) == pytest.approx(1)


def test_short_gaps_are_filled_and_long_ones_refused_or_skipped():
    lines = hourly("time,kW", "{t:%Y-%m-%dT%H:%MZ},{v}", list(range(16))).splitlines()
    short = read("\n".join(lines[:3] + lines[5:]))
    assert short.series.values.tolist() == list(range(16))
    assert "1 gap of 2 h in all, the first from 2025-01-13T02:00:00Z, filled" in short.notes[0]
    with pytest.raises(InputError, match="longer than 3 h; set gaps to skip"):
        read("\n".join(lines[:3] + lines[8:]))
    assert np.isnan(read("\n".join(lines[:3] + lines[8:]), gaps="skip").series.at(T0 + 4 * 3600))


def test_days_that_follow_each_other_settle_day_and_month():
    text = hourly("time,kW", "{t:%m/%d/%Y %H:%M},{v}", [1] * 48, dt.datetime(2025, 2, 3))
    assert read(text, timezone="UTC").as_dict()["first_start"] == "2025-02-03T00:00:00Z"


@pytest.mark.parametrize(
    ("content", "message", "settled_by"),
    [
        (
            hourly("time,kW", "02/03/2025 {t:%H:%M}Z,{v}"),
            "day first or month first; set date-order",
            {"date_order": "dmy"},
        ),
        (hourly("time,load", "{t:%Y-%m-%dT%H:%MZ},{v}"), "does not say its unit; set unit", {"unit": "kW"}),
        (hourly("time,kW", "{t:%Y-%m-%d %H:%M},{v}"), "time zone .* set timezone", {"timezone": "UTC+1"}),
        (
            hourly("time,T1 kW,T2 kW", "{t:%Y-%m-%dT%H:%MZ},{v},1"),
            "set column to one of 'T1 kW', 'T2 kW'",
            {"column": "T1 + T2"},
        ),
        (hourly("time,Export kWh", "{t:%Y-%m-%dT%H:%MZ},{v}"), "no column is clearly the load", {"column": "export"}),
        (
            hourly("time;W", "{t:%Y-%m-%dT%H:%MZ};{v}", ["1.250", "980"]),
            "'1.250' could be a decimal or thousands",
            {"decimal": "comma"},
        ),
        (
            hourly("time,meter,kW", "{t:%Y-%m-%dT%H:%MZ},A,{v}\n{t:%Y-%m-%dT%H:%MZ},B,7"),
            "set where, like 'meter=A'",
            {"where": "meter=B"},
        ),
        (
            hourly("time (UTC),kWh", "{e:%Y-%m-%d %H:%M},{v}", [1, 2] * 12),
            "set stamps to end or start",
            {"stamps": "end"},
        ),
        (
            hourly("time (CET),kW", "{t:%Y-%m-%d %H:%M},{v}", [1, 2, 3, 4], dt.datetime(2024, 3, 31)),
            "does not exist",
            {"timezone": "+01:00"},
        ),
    ],
)
def test_what_is_ambiguous_is_asked_and_the_option_settles_it(content, message, settled_by):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **settled_by).mean > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("1.25", "1.2x5"), "line 3, column 'load_kw': '1.2x5' is not a number"),
        (PLAIN.replace("1.25", "inf"), "line 3, column 'load_kw': 'inf' is not a number"),
        (PLAIN.replace("1.25", "1,25"), "line 3: has more cells than the header's 2"),
        (PLAIN.replace("01-13T01", "02-30T01"), "line 3, column 'time': '2025-02-30' is not a date"),
        (PLAIN.replace("2025-01-13T01:00Z", "soon"), "line 3, column 'time': 'soon' is not a date and time"),
        (PLAIN.replace("T01:00", "T00:00"), "line 3: a second, different value for the time of line 2"),
        (PLAIN.replace("2025-01-13T00:00Z", ""), "line 2, column 'time': '' is not a date and time"),
        ("", "is empty"),
        ("time,load_kw\n", "has no rows of figures"),
        ("<html>", "is HTML or XML"),
        ('{"error": true, "reason": "No such zone"}', "it says 'No such zone'"),
        ("[" * 10**6, "nested deeper than the limit of 16"),
        ("1\n" * 200_000, "more than the limit of 100,000 rows"),
        ("," * 5000 + "1", "more than the limit of 2,000"),
        (" " * (5 * 2**20), "larger than the limit of 4 MiB"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files_are_refused_by_place_and_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content, limits=FEED_LIMITS)


def test_weather_years():
    epw = "LOCATION,X,-,-,-,0,45,8,-5,0\nDATA PERIODS,1,1\n" + "".join(
        f"{year},{month},{day},{hour},0,?{',0' * 15},{speed}\n"
        for year, month, day, hour, speed in [(1999, 1, 31, 24, 3), (2007, 2, 1, 1, 5)]
    )
    tmy3 = (
        '1,"X",TX,-5.0,35,-101,9\nDate (MM/DD/YYYY),Time (HH:MM),Wspd (m/s)\n01/31/1999,24:00,3\n02/01/2007,01:00,5\n'
    )
    for text in (epw, tmy3):
        found = read(text, "wind_speed").as_dict()
        assert (found["first_start"], found["intervals"], found["mean"], found["height_m"]) == (
            "1999-02-01T04:00:00Z",
            2,
            4,
            10,
        )
    sam = "1,c,s,US,2013,35,-101,9\nsource\nSpeed,Direction,Speed\nm/s,deg,m/s\n50,50,80\n4,0,6\n4,0,8\n"
    found = read(sam, "wind_speed", column="80 m", timezone="Australia/Sydney").as_dict()
    assert (found["first_start"], found["mean"], found["height_m"]) == ("2012-12-31T14:00:00Z", 7, 80)


def test_xlsx(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Report"],
        [],
        ["Date", "Time", "kW"],
        *([dt.date(2025, 1, 13), dt.time(hour), 1.234] for hour in range(3)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    series = read((tmp_path / "a.xlsx").read_bytes(), timezone="UTC").series
    assert (series.start_s, series.values.tolist()) == (T0, [1.234] * 3)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r'pip install "\.\[xlsx\]"'):
        read((tmp_path / "a.xlsx").read_bytes())


@pytest.mark.parametrize(
    "text",
    [
        "Wind Speed [m/s],Power [kW],Cp [-]\n2,-0.01,0\n5,1.5,0.3\n",
        "Maker's curve\n\nLeistung (W);Wind (km/h)\n1500;18\n-10;7,2\n",
        '{"wind_speed_ms": [2, 5], "power_kw": [-0.01, 1.5]}',
    ],
)
def test_power_curves(tmp_path, text):
    (tmp_path / "curve").write_text(text)
    assert np.ravel(read_curve(tmp_path / "curve")) == pytest.approx([2, -0.01, 5, 1.5])


@given(
    st.lists(st.floats(0.1, 5e3), min_size=1, max_size=30), st.lists(st.floats(0, 1), max_size=30), st.integers(0, 99)
)
def test_resampling_conserves_energy(seconds, cuts, seed):
    series = Series(np.append(0, np.cumsum(seconds)), np.random.default_rng(seed).normal(size=len(seconds)))
    edges_s = np.unique(np.array([0, 1, *cuts]) * series.end_s)
    assert series.means(edges_s) @ np.diff(edges_s) == pytest.approx(series.values @ seconds, abs=1e-6)


PIECES = st.sampled_from(
    [
        *"\n,;\t\"'-:./ 0129TZ[]{}#é\0",
        "24:00",
        "99",
        "1e999",
        "nan",
        "kWh",
        "time",
        "null",
        "2024-10-27 02:00",
        "",
        "1" * 30,
    ]
)


@settings(max_examples=1500)
@given(
    st.sampled_from([x if isinstance(x, str) else json.dumps(x) for x in SAME.values() if not isinstance(x, bytes)]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES), max_size=4),
    st.sampled_from(
        [{}, {"timezone": "Europe/Berlin", "unit": "kWh"}, {"stamps": "end", "gaps": "skip", "counter": True}]
    ),
)
@pytest.mark.filterwarnings("error")
def test_any_damage_gives_a_result_or_a_clean_error(text, edits, options):
    for place, length, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + length :]
    try:
        finding = read(text, **options)
    except InputError as error:
        assert str(error).startswith(("file", "'"))  # noqa: PT017
    else:
        assert (np.diff(finding.series.edges_s) > 0).all()
        assert json.dumps(finding.as_dict(), allow_nan=False)
