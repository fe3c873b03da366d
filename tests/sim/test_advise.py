import datetime as dt
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.cli.main import build, invoke
from controller.config import InputError, load_site
from controller.series import Series
from sim.advise import inputs, weeks
from sim.advise.case import Case, Design, Terms
from sim.advise.site_file import destination, site_text
from sim.advise.worth import Outcome, break_evens, ranked
from sim.advise.year import over_year, year_edges_s

PLAIN = Terms(years=15, discount_rate=0, install_cost=500, battery_price=300)


def test_a_week_keeps_its_weekdays_and_its_clock_all_year():
    zone = ZoneInfo("Europe/Dublin")
    monday_s, edges_s = dt.datetime(2023, 11, 6, tzinfo=zone).timestamp(), year_edges_s(zone)
    week = Series.regular(monday_s, 3600, [100 * day + hour for day in range(7) for hour in range(24)])
    laid = over_year(week, "meter", edges_s, zone, weekly=True)
    moments = [dt.datetime.fromtimestamp(time_s, zone) for time_s in edges_s[:-1]]
    assert laid.days == 7
    assert laid.values.tolist() == [100 * each.weekday() + each.hour for each in moments]


def test_a_leap_year_of_weather_keeps_its_dates():
    start = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)
    dates = [100 * (date := start + dt.timedelta(day)).month + date.day for day in range(366)]
    laid = over_year(Series.regular(start.timestamp(), 86400, dates), "wind", year_edges_s(dt.UTC), dt.UTC, False)
    assert (laid.days, *laid.values[[0, 24 * 59, -1]]) == (365, 101, 301, 1231)
    with pytest.raises(InputError, match="no whole day"):
        over_year(Series.regular(0, 3600, [1, 2]), "wind", year_edges_s(dt.UTC), dt.UTC, False)


def test_a_battery_is_priced_and_breaks_even_as_by_hand():
    # 5 kWh costs 1,500 + 500 and saves 200 for 15 years; 10 kWh costs 3,500 and saves 250. Fading leaves 85 %.
    bills = {Design(0): 1000, Design(0, battery=5): 800, Design(0, battery=10): 750}
    options = ranked(PLAIN, {design: Outcome(bill) for design, bill in bills.items()})
    assert [each.npv for each in options] == pytest.approx([550, 0, -312.5])
    assert options[0].payback_years == pytest.approx(11.27, abs=0.02)  # 200 t - 2 t^2 = 2,000
    evens = break_evens(PLAIN, options, "battery")
    assert (evens["above"][0], evens["above"][1].design) == (pytest.approx(410), Design(0))
    assert (evens["below"][0], evens["below"][1].design.battery) == (pytest.approx(127.5), 10)


def test_a_battery_is_not_credited_with_a_change_of_tariff():
    bills = {Design(0): 1000, Design(1): 700, Design(1, battery=5): 600}
    options = ranked(PLAIN, {design: Outcome(bill) for design, bill in bills.items()})
    assert options[0].design == Design(1)
    assert {each.design: each.npv for each in options}[Design(1, battery=5)] == pytest.approx(0.85 * 1500 - 2000)


def test_a_finalist_charges_in_the_cheap_hours_and_its_site_file_loads(tmp_path):
    place, edges_s, ones = {"currency": "EUR"}, year_edges_s(dt.UTC), np.ones(8760)
    offer = inputs.offer("night", inputs.flat_tariff("0.50,00:00-06:00=0.10", 0), place, edges_s, [])
    case = Case(place, Terms(battery_price=300, replan_hours=12), [offer], {}, edges_s, ones, 0 * ones, 0 * ones)
    # Each day moves 4 kWh of cells: 3.8 kWh at 0.50 for 4.21 kWh at 0.10.
    assert weeks.controlled((case, Design(0, battery=5))).per_year == pytest.approx(365 * 1.479, rel=0.03)
    (path := tmp_path / "site.toml").write_text(site_text(case, Design(0, 2, 3, 5)))
    site = load_site(path)
    assert (site.turbine.peak_kw, site.solar.rated_kw, site.battery.capacity_kwh) == (2, 3, 5)
    with pytest.raises(InputError, match="--force"):
        destination(path, force=False)


@pytest.fixture
def archive():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            query = {key: values[0] for key, values in parse_qs(url.query).items()}
            first, last = (dt.datetime.fromisoformat(f"{query[key]}T00:00Z") for key in ("start_date", "end_date"))
            times = list(range(int(first.timestamp()), int(last.timestamp()) + 86400, 3600))
            known = {"wind_speed_10m": (12.0, "m/s"), "wind_speed_100m": (15.0, "m/s")}
            known["shortwave_radiation"] = (0.0, "W/m²")
            names = query["hourly"].split(",")
            reply = {"utc_offset_seconds": 0, "hourly_units": {"time": "unixtime"} | {n: known[n][1] for n in names}}
            reply["hourly"] = {"time": times} | {name: [known[name][0]] * len(times) for name in names}
            self.send_response(200 if url.path == "/v1/archive" else 404)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(("price", "opening"), [(4000, "Buy a 1 kW turbine"), (20000, "Buy nothing")])
def test_a_place_in_a_steady_gale(archive, tmp_path, monkeypatch, capsys, price, opening):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "advised-site.toml").write_text("mine")
    flags = "--yearly-kwh 4000 --place 53,-8 --buy 0.1 --sell 0.1 --turbine-kw 1 --solar-kw 2 --battery-kwh 0 --json"
    with pytest.raises(SystemExit) as ended:
        invoke(build("advise"), ["advise", *flags.split(), f"--turbine-price={price}", f"--archive-url={archive}"])
    out, err = capsys.readouterr()
    assert not ended.value.code, err
    result = json.loads(out)
    turbine = next(each for each in result["options"] if each["turbine_kw"] and not each["solar_kw"])
    # 8,760 kWh at 0.10, less 2 % upkeep, for 20 years at 4 %: an annuity factor of 13.5903.
    assert turbine["npv"] == pytest.approx((876 - 0.02 * price) * 13.5903 - price - 800, abs=1)
    assert result["bill_today"] == pytest.approx(400)
    assert result["conclusion"].startswith(opening)
    assert result["conclusion"] in (tmp_path / "advice.html").read_text()
    assert (tmp_path / "advised-site.toml").read_text() == "mine"
    assert load_site(result["site_file"]).turbine.peak_kw == result["best"]["turbine_kw"]
