import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.explain import LABELS
from controller.control.inputs import Exact
from controller.control.types import Setpoint, Snapshot
from controller.model.battery import soc_after
from tests.builders import make_site
from tests.control.driver import Driver, asking, constrained

INVERTER = {
    "a": {"protocol": "modbus-tcp", "revert_s": 60, "points": {"battery_setpoint_kw": {"address": 0, "type": "int32"}}}
}


def cycles(site, rows):
    """Each row is the SOC and the power wanted; the result is the power set."""
    driver, powers = Driver(site), []
    for soc, wanted_kw in rows:
        driver.state.rule = asking(wanted_kw)
        powers.append(driver.step_on(Exact(Snapshot(driver.now_s, soc, 0, 0))).setpoint.battery_kw)
    return powers


@pytest.mark.parametrize(
    ("battery", "seen", "wanted_kw", "set_kw", "limited_by"),
    [
        ({}, {}, 1.5, 1.5, None),
        ({"max_discharge_kw": 2}, {}, 9, 2, "power limit"),
        ({"max_charge_kw": 2}, {}, -9, -2, "power limit"),
        ({}, {"max_discharge_kw": 0.5}, 2, 0.5, "BMS limit"),
        ({}, {"max_charge_kw": 0.5}, -2, -0.5, "BMS limit"),
        ({}, {"soc": 0.101}, 2, 0, "lowest SOC"),
        ({}, {"soc": 0.05}, -2, -2, None),
        ({}, {"soc": 0.899}, -2, 0, "highest SOC"),
        ({}, {"soc": 0.95}, 2, 2, None),
        ({}, {"soc": 0.12, "soc_drift": -0.02}, 2, 0, "lowest SOC"),
        ({}, {"soc": 0.88, "soc_drift": 0.02}, -2, 0, "highest SOC"),
        ({}, {"soc": 0.1, "soc_drift": 0.02}, 2, 0, "lowest SOC"),
        ({}, {"soc": 0.9, "soc_drift": -0.02}, -2, 0, "highest SOC"),
        ({"reserve_soc": 0.5}, {}, 2, 0, "lowest SOC"),
        ({"soh": 0.7}, {}, 2, 0, "SOH floor"),
        ({"soh": 0.7}, {}, -2, 0, "SOH floor"),
        ({"export_to_grid": False}, {}, 2, 0.75, "export switch"),
        ({"charge_from_grid": False}, {}, -2, 0, "grid-charging switch"),
        ({"ramp_kw_per_s": 0.5}, {}, -2, -0.5, "ramp limit"),
        ({}, {}, math.nan, 0, None),
    ],
)
def test_each_limit(battery, seen, wanted_kw, set_kw, limited_by):
    snapshot = Snapshot(**{"time_s": 0, "soc": 0.5, "supply_kw": 0.25, "load_kw": 1.0, **seen})
    setpoint = Driver(make_site(battery=battery), rule=asking(wanted_kw)).step_on(Exact(snapshot)).setpoint
    assert (setpoint.battery_kw, LABELS.get(setpoint.limited_by), setpoint.grid_kw) == (
        set_kw,
        limited_by,
        0.75 - set_kw,
    )


def test_a_limit_once_reached_is_left_only_by_the_hysteresis():
    assert cycles(make_site(), [(0.108, 1), (0.101, 1), (0.108, 1), (0.113, 1)]) == [1, 0, 0, 1]
    assert cycles(make_site(), [(0.892, -1), (0.899, -1), (0.892, -1), (0.887, -1)]) == [-1, 0, 0, -1]


def test_the_deadband_holds_the_setpoint_still():
    site, wanted = make_site(control={"deadband_kw": 0.1}), [0.15, -0.15, 0.25, 0.3, 0.16, 0.12, 0.09, 0.12]
    assert cycles(site, [(0.5, kw) for kw in wanted]) == [0, 0, 0.25, 0.25, 0.25, 0.12, 0, 0]


def test_a_power_smaller_than_the_deadband_can_still_be_stopped():
    site = make_site(control={"deadband_kw": 0.1})
    assert constrained(site, Snapshot(0, 0.5, 0, 0), 0.0, previous_kw=0.05).power_kw == 0


def test_the_ramp_scales_with_the_period_and_gives_way_to_hard_limits():
    site = make_site(battery={"ramp_kw_per_s": 0.5}, control={"period_s": 2})
    assert cycles(site, [(0.5, 3), (0.5, 3), (0.5, 0), (0.5, 3), (0.1, 3)]) == [1, 2, 1, 2, 0]


@given(
    soc=st.floats(0, 1),
    wanted_kw=st.floats(),
    before_kw=st.floats(-3, 3),
    bms_kw=st.floats(0, 5),
    load_is_derived=st.booleans(),
)
def test_no_request_passes_a_limit_even_if_it_is_the_last(soc, wanted_kw, before_kw, bms_kw, load_is_derived):
    site = make_site(battery={"capacity_kwh": 1, "ramp_kw_per_s": 1}, devices=INVERTER)
    snapshot = Snapshot(0, soc, 0, 0, 0, bms_kw, bms_kw, load_is_derived)
    power_kw = constrained(site, snapshot, wanted_kw, previous_kw=before_kw, ramp_kw=1.0).power_kw
    assert abs(power_kw) <= min(3, bms_kw)
    assert min(soc, 0.1) <= soc_after(site.battery, soc, power_kw, 66 / 3600) <= max(soc, 0.9)


@pytest.mark.parametrize(("soc", "drift", "wanted_kw", "end_soc"), [(0.14, -0.02, 3, 0.1), (0.86, 0.02, -3, 0.9)])
def test_the_taper_starts_from_where_a_stuck_soc_may_really_be(soc, drift, wanted_kw, end_soc):
    site = make_site(battery={"capacity_kwh": 1}, control={"soc_margin": 0}, devices=INVERTER)
    power_kw = constrained(site, Snapshot(0, soc, 0, 0, soc_drift=drift), wanted_kw).power_kw
    assert soc_after(site.battery, soc + drift, power_kw, site.command_life_s / 3600) == pytest.approx(end_soc)


@pytest.mark.parametrize("reading_lag", [1, 2, 3])
def test_it_settles_when_the_battery_reading_lags_the_meter(reading_lag):
    site, powers = make_site(), [0.0] * 4
    for _ in range(80):
        derived_load_kw = (1.0 - powers[-1]) + powers[-1 - reading_lag]
        snapshot = Snapshot(0, 0.5, 0, derived_load_kw, load_is_derived=True)
        powers.append(constrained(site, snapshot, derived_load_kw, previous_kw=powers[-1]).power_kw)
    assert len(set(powers[-30:])) == 1
    assert powers[-1] == pytest.approx(1.0, abs=0.02)


def test_the_safe_state_is_zero_power_within_the_export_limit():
    site = make_site(turbine={"curtailable": True}, grid={"export_limit_kw": 0.5}, battery={"ramp_kw_per_s": 0.1})
    driver = Driver(site, rule=asking(3.0))
    driver.run(5, load_kw=4.0)
    assert driver.setpoint.battery_kw == pytest.approx(0.5)
    assert driver.step({}, {"soc": "soc is stale"}).setpoint == Setpoint(0.0, None, {"wind": 0.5}, safe=True)
