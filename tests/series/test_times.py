"""Times in every form, and checked against what else the file says. All tables here are synthetic."""

import datetime as dt
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from controller.config.data import ReadOptions
from controller.files.errors import InputError
from controller.series.read import Context, Reader, read_series

START = dt.datetime(2024, 3, 30, tzinfo=dt.UTC)
ENDS = "{e:%Y-%m-%dT%H:%M}Z,{v}"
TWO_CLOCKS = "{t:%Y-%m-%d %H:%M},{local:%Y-%m-%d %H:%M},{v}"


def table(header, row, minutes=60):
    """Two days, across a European change of clocks."""
    step, lines = dt.timedelta(minutes=minutes), [header]
    for index in range(2880 // minutes):
        t = START + index * step
        local, period = t.astimezone(ZoneInfo("Europe/Paris")), index % (1440 // minutes) + 1
        lines.append(row.format(t=t, e=t + step, local=local, n=period, v=1 + index % 3))
    return "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, quantity="load", **options):
        (tmp_path / "file.csv").write_text(text)
        return read_series(tmp_path / "file.csv", quantity, **options)

    return read


def assert_two_days(found, minutes=60):
    assert (found.series.start_s, found.step_s) == (START.timestamp(), 60 * minutes)
    assert found.series.values.tolist() == [1, 2, 3] * (960 // minutes)


@pytest.mark.parametrize(
    ("header", "row", "minutes"),
    [
        *(("Year,Month,Day,Period,kW", "{t:%Y,%m,%d},{n},{v}", minutes) for minutes in (60, 30, 15, 5)),
        ("Year,Month,Day,Hour,kW", "{t:%Y,%m,%d},{n},{v}", 60),
        ("Year,Month,Day,Hour Ending,kW", "{t:%Y,%m,%d},{n},{v}", 60),
        ("Jahr,Monat,Tag,Zeit,kW", "{t:%Y,%m,%d,%H:%M},{v}", 30),
        ("time,kW", "{t:%d %m %Y %H:%M},{v}", 10),
        ("time,kW", "{t:%Y %m %d %H:%M},{v}", 60),
        ("time,kW", "{t:%Y-%b-%d %H:%M},{v}", 60),
        ("Timestamps mark the end of each interval\ntime,kW", ENDS, 30),
        ("Meter,From,To,Step\n7,30/03/2024,01/04/2024,\ntime,kW", ENDS, 30),
        ("Interval: 30 minutes\nBilling period ending 2024-03-31\ntime,kW", "{t:%Y-%m-%d %H:%M},{v}", 30),
    ],
)
def test_forms_of_time(read, header, row, minutes):
    assert_two_days(read(table(header, row, minutes), timezone="UTC"), minutes)


def test_a_day_that_no_month_has_is_refused(read):
    with pytest.raises(InputError, match="line 2: is not a date"):
        read(table("Year,Month,Day,Period,kW", "2024,2,{t:%d},{n},{v}"), timezone="UTC")


@pytest.mark.parametrize("header", ["time,kW", "Times are the start of the interval\nend time,kW"])
def test_unclear_ends_are_asked_about(read, header):
    with pytest.raises(InputError, match="set stamps to end or start"):
        read(table(header, ENDS))
    assert_two_days(read(table(header, ENDS), stamps="end"))


def test_a_rolling_forecast_is_not_stopped_by_the_hour_it_starts_at(tmp_path):
    (tmp_path / "file.csv").write_text(table("time,kW", ENDS))
    found = Reader.of_file(tmp_path / "file.csv", Context(step_s=900)).read("load", ReadOptions())
    assert (found.stamps, "set stamps" in found.notes[0]) == ("start", True)


@pytest.mark.parametrize("titles", ["", "# time in UTC; local_time in Europe/Paris\n"])
@pytest.mark.parametrize("options", [{}, {"timezone": "Europe/Paris"}])
def test_utc_beside_local_time(read, titles, options):
    assert_two_days(read(table(titles + "time,local_time,kW", TWO_CLOCKS), **options))


def test_two_clocks_that_disagree_are_asked_about(read):
    text = table("# local_time in Europe/Paris\ntime (UTC),local_time,kW", TWO_CLOCKS.replace("{t:", "{e:"))
    with pytest.raises(InputError, match=r"line 3: .* not the same time; set timezone"):
        read(text)
    assert_two_days(read(text, timezone="Europe/Paris"))
    assert read(text, timezone="UTC", stamps="start").series.start_s == START.timestamp() + 3600


@pytest.mark.parametrize("titles", ["Interval: 15 minutes", "Resolution PT15M", "Compteur,Pas en minutes,Type\nA,15,B"])
def test_a_stated_interval_is_checked(read, titles):
    row = "{t:%Y-%m-%dT%H:%M}Z,{v}"
    with pytest.raises(InputError, match="interval of 15 minutes, but its times are 60"):
        read(table(f"{titles}\ntime,kWh", row))
    assert "interval of 15 minutes" in " ".join(read(table(f"{titles}\ntime,kW", row)).notes)
    assert read(table(f"{titles}\ntime,kWh", row, 15)).mean == pytest.approx(8)


@pytest.mark.parametrize(("years", "typical"), [((2018, 2008, 2011), True), ((2019, 2019, 2019), False)])
def test_months_from_different_years_are_a_typical_year(read, years, typical):
    hours = [dt.datetime(2019, 1, 1) + dt.timedelta(hours=hour) for hour in range(90 * 24)]
    rows = "".join(f"{years[t.month - 1]}{t:%m%d:%H%M},{t.month}\n" for t in hours)
    found = read("time(UTC),wind speed (m/s)\n" + rows, "wind_speed")
    assert (found.typical_year, found.gaps) == (typical, [])
    assert found.series.values.tolist() == [t.month for t in hours]


def test_rows_of_unequal_length_keep_their_own_ends(read):
    hours = [0, 3, 7, 10, 13, 17]
    rows = "".join(f"2024-01-15T{a:02}:00Z,2024-01-15T{b:02}:00Z,{b}\n" for a, b in pairwise(hours))
    found = read("start,end,kW\n" + rows)
    assert ((found.series.edges_s % 86400 / 3600).tolist(), found.gaps) == (hours, [])
