"""The events that act on the controller and its computer, and the errors in writing them."""

import asyncio
import datetime as dt
import tomllib

import pytest

from controller.config import InputError
from hil.checked_run import run_checked
from hil.runner import run_simulated
from hil.scenario import parse_scenario
from hil.virtual_time import run_virtual

OPENING = "{ at_s = 0, soc = 0.6, wind_speed_ms = 0, load_kw = 1.5 }"
HEATER = """
[changes.loads.heater]
kind = "switch"
power_kw = 2
[changes.devices.inverter]
protocol = "modbus-tcp"
points.soc = { address = 0, scale = 0.001 }
points.battery_kw = { address = 2, type = "int32", scale = 0.001 }
points.load_kw = { address = 4, type = "int32", scale = 0.001 }
points.wind_kw = { address = 6, type = "int32", scale = 0.001 }
points.battery_setpoint_kw = { address = 100, type = "int32", scale = 0.001 }
[changes.devices.relay]
protocol = "modbus-tcp"
unit = 2
load = "heater"
points.on = { address = 0 }
"""


def scenario(events, rest="", duration_s=60):
    text = f"duration_s = {duration_s}\nevents = [{OPENING}, {events}]\n{rest}\n[changes.planner]\nhorizon_hours = 2"
    return parse_scenario(tomllib.loads(text), "mine.toml")


def trace_of(events, rest="", duration_s=60):
    return run_checked(scenario(events, f"check_invariants = true\n{rest}", duration_s), twice=False).trace


def at(trace, seconds):
    return next(cycle for cycle in trace.cycles if cycle.at_s >= seconds - 1e-3)


def battery_kw(trace, seconds):
    return next(flow.battery_kw for flow in trace.flows if flow.start_s + flow.seconds > trace.start_s + seconds)


def test_an_override_outlives_a_clean_restart_over_sockets():
    events = '{ at_s = 5, override = { mode = "charge", power_kw = 1 } }, { at_s = 20, restart = "clean", down_s = 15 }'
    expect = 'expect = [{ from_s = 7, mode = "charge" }, { from_s = 50, value = "battery_kw", min = -1.1, max = -0.9 }]'
    statuses = []
    played = run_simulated(
        scenario(events, expect.replace("from_s = 7", "from_s = 40")), asyncio.Event(), [statuses.append]
    )
    assert run_virtual(played).failures == []
    assert [status.cycle for status in statuses].count(1) == 2
    assert len(statuses) == pytest.approx(45, abs=2)


@pytest.mark.parametrize(("restart", "while_down_kw", "books_kept"), [("clean", 0.0, True), ("crash", -1.0, False)])
def test_a_crash_neither_releases_nor_saves(restart, while_down_kw, books_kept):
    order = '{ at_s = 1, override = { mode = "charge", power_kw = 1 } }'
    trace = trace_of(f'{order}, {{ at_s = 30.5, restart = "{restart}", down_s = 25 }}')
    assert battery_kw(trace, 50) == pytest.approx(while_down_kw, abs=0.01)
    before, after = at(trace, 30).decision, at(trace, 55).decision
    assert before.books.import_kwh > 0.015
    assert (after.books.import_kwh >= before.books.import_kwh) == books_kept
    assert after.mode == "charge"


def test_an_order_is_lost_while_the_controller_is_down():
    trace = trace_of('{ at_s = 5, restart = "clean", down_s = 20 }, { at_s = 10, override = { mode = "hold" } }')
    assert (at(trace, 40).decision.mode, at(trace, 40).orders.override_mode) == ("auto", None)


def test_only_the_controllers_clock_steps():
    events = (
        "{ at_s = 0, clock_unset = true }, { at_s = 20.5, clock_error_s = -90 }, { at_s = 40.5, clock_error_s = 0 }"
    )
    trace = trace_of(events, "start = 2026-07-01T12:00:00\n[changes.site]\ntimezone = 'Europe/Berlin'")
    start_s = dt.datetime.fromisoformat("2026-07-01T10:00Z").timestamp()
    assert [at(trace, s).decision.clock_s for s in (10, 30, 50)] == pytest.approx(
        [10, start_s - 60, start_s + 50], abs=0.01
    )
    assert "clock" in at(trace, 10).decision.alarms
    assert trace.flows[0].start_s == start_s


def test_published_prices_begin_on_the_minute_and_outlive_a_restart():
    events = '{ at_s = 10, prices = { buy = -1.0, sell = -1.0, minutes = 30 } }, { at_s = 100, restart = "crash" }'
    trace = trace_of(events, duration_s=140)
    assert [trace.market.price("buy", trace.start_s + s) for s in (59, 60, 1859, 1860)] == [None, -1, -1, None]
    assert at(trace, 95).truth.battery_kw < -1
    assert at(trace, 135).truth.battery_kw < -1


def test_a_load_is_boosted_and_its_relay_welds():
    events = """{ at_s = 5, load_order = { load = "heater", action = "boost" } },
        { at_s = 20, load_order = { load = "heater", action = "auto" } },
        { at_s = 40, loads = { heater = { welded = true } } }"""
    trace = trace_of(events, HEATER)
    seen = [(at(trace, s).decision.loads_kw["heater"], at(trace, s).truth.loads["heater"].kw) for s in (15, 35, 55)]
    assert seen == [(2, 2), (0, 0), (0, 2)]


def test_a_refused_order_is_not_on_record():
    assert trace_of('{ at_s = 5, load_order = { load = "heater", action = "skip" } }', HEATER, 10).load_orders == []


def test_the_bms_the_latch_and_the_broker():
    events = """{ at_s = 0, bms_discharge_kw = 0.5 }, { at_s = 15, latched = true }, { at_s = 25, latched = false },
        { at_s = 40, broker_ok = false }"""
    trace = trace_of(events)
    assert at(trace, 12).decision.battery_kw == pytest.approx(0.5)
    assert [at(trace, s).decision.mode for s in (20, 35, 50)] == ["safe", "auto", "safe"]
    assert "wiring" in at(trace, 20).decision.alarms


@pytest.mark.parametrize(
    ("events", "rest", "message"),
    [
        ("{ at_s = 1, override = { mode = 'hodl' } }", "", r"events\[2\]: override: mode: should be"),
        ("{ at_s = 1, prices = { minutes = 5 } }", "", r"events\[2\].prices.buy: give buy, sell or both"),
        ("{ at_s = 1, restart = true }", "", r"events\[2\].restart: cannot be true"),
        ("{ at_s = 1, down_s = 9 }", "", r"events\[2\].down_s: is the length of a restart"),
        ("{ at_s = 1, clock_unset = true, clock_error_s = 5 }", "", "cannot go with clock_error_s"),
        ("{ at_s = 1, load_order = { load = 'car', action = 'boost' } }", "", "loads.car: its site has no such load"),
        ("{ at_s = 1, load_order = { load = 'heater', action = 'boost', kwh = 2 } }", HEATER, r"events\[2\].*kwh"),
        ("{ at_s = 1, load_order = { load = 'heater', action = 'need', by = 'noon' } }", HEATER, r"events\[2\].*by"),
        ("", "start = 1200", "start: should be a date and a time"),
        ("", "start = 1970-01-01T00:00:00", "start: should be in the years"),
        ("", "site = 3", "site: should be the name of a site file"),
        ("", "site = { tariff = { buy = 1 } }", "its site: battery: is required"),
    ],
)
def test_an_error_names_its_place_and_cause(events, rest, message):
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        scenario(events, rest)
