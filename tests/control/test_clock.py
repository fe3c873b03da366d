"""A wall clock that is unset, wrong for a while, or corrected."""

import math

import pytest

from controller.control.allocation.loads.orders import LoadOrder
from controller.model.calendar import DAY_S, iso
from tests.builders import START_S, make_site
from tests.control.driver import Driver

HEATER = {"a": {"kind": "switch", "power_kw": 1.0}}


def driver_at(now_s, **sections):
    driver = Driver(make_site(control={"period_s": 60}, **sections), now_s, plans=False)
    driver.run(1, load_kw=0.5)
    return driver


def minutes_in_force(driver, jumps_s):
    """Of the limit, the reserve, the hold and the boost, while the clock jumps once every two minutes."""
    counts = [0, 0, 0, 0]
    for minute in range(40):
        driver.run(1, load_kw=0.5)
        envelope = driver.state.envelope
        in_force = (
            envelope.operator_limits.import_kw == 4.2,
            envelope.soc_floor == 0.4,
            driver.decision.mode == "hold",
            driver.state.loads.statuses()[0].order is not None,
        )
        counts = [count + now for count, now in zip(counts, in_force, strict=True)]
        if minute % 2 and jumps_s:
            driver.now_s += jumps_s.pop(0)
    return counts


@pytest.mark.parametrize(
    ("start_s", "jumps_s"),
    [
        (START_S, []),
        (60.0, [START_S]),
        (START_S, [40 * DAY_S, -40 * DAY_S]),
        (START_S, [-DAY_S, DAY_S]),
        (START_S, [-START_S]),
        (START_S, [-300, 900]),
    ],
    ids=["steady", "set at last", "ahead for a moment", "behind for a moment", "lost", "corrected"],
)
def test_orders_last_as_long_as_was_asked(start_s, jumps_s):
    driver = driver_at(start_s, loads=HEATER)
    driver.limit(import_kw=4.2, minutes=30)
    driver.override("reserve", soc=0.4, minutes=25)
    driver.override("hold", minutes=20)
    driver.order(LoadOrder("a", "boost", until_s=driver.now_s + 15 * 60))
    assert minutes_in_force(driver, jumps_s) == [30, 25, 20, 15]


def test_so_do_orders_that_are_given_while_the_clock_is_behind():
    driver = driver_at(START_S, loads=HEATER)
    driver.now_s -= DAY_S
    driver.run(1, load_kw=0.5)
    driver.limit(import_kw=4.2, minutes=30)
    driver.override("reserve", soc=0.4, minutes=25)
    driver.override("hold", minutes=20)
    driver.order(LoadOrder("a", "boost", until_s=driver.now_s + 15 * 60))
    assert minutes_in_force(driver, [DAY_S]) == [30, 25, 20, 15]


@pytest.mark.parametrize("jumps_s", [[1800.0], [DAY_S, -DAY_S]], ids=["corrected", "wrong for a moment"])
def test_a_limit_with_dates_keeps_them(jumps_s):
    driver = driver_at(START_S)
    driver.limit(import_kw=1.0, start=iso(START_S + 3600), minutes=10)
    held_s = []
    while len(held_s) < 10 and driver.now_s < START_S + 2 * DAY_S:
        driver.run(1, load_kw=0.5)
        held_s += [driver.now_s - 60] * (driver.state.envelope.operator_limits.import_kw < math.inf)
        driver.now_s += jumps_s.pop(0) if jumps_s else 0
    assert held_s == [START_S + 3600 + 60 * minute for minute in range(10)]


def test_a_boot_with_an_earlier_time_is_not_believed_for_an_hour_and_books_nothing():
    driver = Driver(make_site(control={"period_s": 60}), START_S - DAY_S, plans=False)
    driver.state.clock.recall(START_S)
    for _ in range(60):
        driver.run(1, load_kw=0.5)
        assert driver.alarms == {"clock": "The clock has gone back"}
    assert driver.state.ledger.total.hours == 0
    driver.run(2, load_kw=0.5)
    assert (driver.alarms, list(driver.state.ledger.days)) == ({}, ["2025-01-05"])


def test_an_override_outlives_a_restart_and_then_the_setting_of_the_clock():
    before = driver_at(60.0)
    before.override("discharge", minutes=3)
    before.run(1, load_kw=0.5)
    driver, modes = Driver(before.site, before.now_s, plans=False), []
    driver.state.overrides.restore(before.state.overrides.active)
    for jump_s in (0, START_S, 0):
        driver.now_s += jump_s
        driver.run(1, load_kw=0.5)
        modes.append(driver.decision.mode)
    assert modes == ["discharge", "discharge", "self-consume"]


def test_a_wrong_date_neither_breaks_a_block_nor_misses_a_need():
    loads = {
        "block": {"kind": "block", "power_kw": 1.0, "energy_kwh": 0.5, "start": "00:00", "end": "00:31"},
        "tank": {"kind": "switch", "power_kw": 1.0, "energy_kwh": 1.0, "start": "00:00", "end": "08:00"},
    }
    driver, on = driver_at(START_S, loads=loads), []
    for minute in range(35):
        driver.now_s += {5: 40.5 * DAY_S, 7: -40.5 * DAY_S}.get(minute, 0)
        driver.run(1, load_kw=0.5)
        on.append(driver.setpoint.loads_kw["block"])
    assert (on, driver.alarms) == ([1.0] * 29 + [0.0] * 6, {})
