"""The command as a window, and a late meter."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.constraints.window import window_of
from controller.control.inputs import Exact
from controller.control.measurement.meter_delay import MeterDelay
from controller.control.measurement.swing_damper import SwingDamper
from controller.control.strategies.dispatch import dispatch
from controller.control.types import Snapshot, Window
from tests.builders import START_S, make_site
from tests.control.driver import Driver, asking, constrained, envelope_of
from tests.control.miswired import Plant, site_with
from tests.control.test_dispatch import SITE, schedule

KW = st.floats(-6, 6)


@pytest.mark.parametrize(
    ("soc", "net_kw", "window"),
    [
        (0.60, 0.5, (0, -3, 3)),  # follow
        (0.40, 0.5, (0, -3, 0)),  # store, but keep the charge
        (0.40, 1.9, (2, 0, 3)),  # and defend the import limit, once that is nearer
        (0.82, -0.5, (0, 0, 3)),  # full enough: only cover
        (0.25, 0.2, (0, -3, -0.5)),  # buy, and store more if it comes
        (0.25, 1.8, (2, -0.5, 3)),  # buy, within the import limit
        (0.90, 0.0, (0, 0.5, 3)),  # sell, and cover more if it comes
    ],
)
def test_the_band_as_a_window(soc, net_kw, window):
    request = dispatch(envelope_of(SITE), schedule(), Snapshot(START_S, soc, 0, net_kw))
    assert request.window == pytest.approx(window)
    assert request.window.power_kw(net_kw) == pytest.approx(request.battery_kw)


@given(st.floats(0, 1), KW, KW, KW, KW, st.floats(0, 4), st.booleans(), st.booleans())
def test_the_promises_hold_whatever_the_load_does(soc, target_kw, a_kw, b_kw, later_kw, bms_kw, buys, sells):
    site = make_site(battery={"charge_from_grid": buys, "export_to_grid": sells})
    window, seen = Window(target_kw, *sorted((a_kw, b_kw))), Snapshot(0, soc, 0, 1.0, 0, bms_kw, bms_kw)
    resolution = constrained(site, seen, window.power_kw(1.0), window)
    sent = window_of(resolution)
    power_kw = sent.power_kw(later_kw) if sent else resolution.power_kw
    later_kw = later_kw if sent else 1.0  # one power is set afresh as the load moves
    assert abs(power_kw) <= min(bms_kw, 3)
    after = soc - max(power_kw / 0.95, power_kw * 0.95) * site.command_life_s / 3600 / 10
    assert min(soc, 0.1) <= after <= max(soc, 0.9)
    assert buys or power_kw >= 0 or later_kw - power_kw <= 1e-9
    assert sells or power_kw <= 0 or later_kw - power_kw >= -1e-9


def test_a_ramp_limit_leaves_one_power():
    site = make_site(battery={"ramp_kw_per_s": 0.1})
    driver = Driver(site, plans=False)
    driver.run(1, load_kw=2.0)
    assert driver.setpoint.command == (0, 0.1, 0.1)


@pytest.mark.parametrize("every_s", [1, 5])
@pytest.mark.parametrize("late_s", [0, 3, 8, 16, 30])
def test_a_late_meter_is_measured_and_the_battery_settles(late_s, every_s):
    plant = Plant(meter_delay_s=late_s, meter_every_s=every_s, load_kw=1.5).run(400)
    powers_kw = [(a - b) * 36_000 * 0.94 for a, b in zip(plant.socs[-100:], plant.socs[-99:], strict=False)]
    assert powers_kw == pytest.approx([1.5] * 99, abs=0.1)
    assert plant.driver.state.validator.meter.delay_s == pytest.approx(late_s, abs=1)
    assert plant.cause is None


def derived(driver, battery_kw, grid_kw):
    soc = 0.5 + 1e-9 * (driver.now_s % 7)
    return driver.step({"soc": soc, "wind_kw": 0.0, "battery_kw": battery_kw, "grid_kw": grid_kw})


def test_a_meter_that_an_inverter_holds_at_0_does_not_hide_a_change_of_load():
    driver = Driver(make_site(), plans=False, dry_run=True)
    for battery_kw in [1.0] * 40 + [2.0] * 20:
        derived(driver, battery_kw, grid_kw=0.0)
    assert driver.setpoint.battery_kw == pytest.approx(2.0, abs=0.05)


def test_the_books_have_the_meters_own_energy_whatever_control_makes_of_the_load():
    driver, grids_kw = Driver(make_site(), plans=False), [0.0, 2.0, 0.1, 3.0, -1.0, 0.2, 0.0, -2.0]
    for grid_kw in grids_kw:
        derived(driver, 0.5, grid_kw)
    total = driver.state.ledger.total
    assert (3600 * total.import_kwh, 3600 * total.export_kwh) == pytest.approx((5.3, 3.0))


@pytest.mark.parametrize(("load_kw", "battery_kw"), [(4.0, -2.0), (5.5, -1.0)])
def test_self_consumption_also_stores_what_a_shared_inverter_would_clip(load_kw, battery_kw):
    site = make_site(solar={"rated_kw": 6.0, "coupling": "dc", "inverter_kw": 5.0})
    snapshot = Snapshot(START_S, 0.5, 0.0, load_kw).with_sources(site, {"solar": 6.0})
    setpoint = Driver(site, plans=False).step_on(Exact(snapshot)).setpoint
    assert (setpoint.battery_kw, setpoint.window) == (battery_kw, (0.0, -3.0, 3.0))


@pytest.mark.parametrize("seed", range(10))
def test_a_load_that_the_inverter_covers_by_itself_is_not_taken_for_a_late_meter(seed):
    """The meter is prompt. It moves only when the inverter's target does, and the battery takes the rest."""
    meter, rng, load_kw, target_kw, wrong = MeterDelay(rated_kw=2.5, period_s=10.0), random.Random(seed), 1.0, 1.0, 0
    for _ in range(100):
        load_kw = rng.uniform(0, 3) if rng.random() < 0.3 else load_kw
        target_kw = rng.uniform(0, 2) if rng.random() < 0.1 else target_kw
        found_kw = meter.load_kw(target_kw + rng.gauss(0, 0.002), load_kw - target_kw, 0.0, 10.0, follows=True)
        wrong += abs(found_kw - load_kw) > 0.05
    assert not wrong


@pytest.mark.parametrize(("point", "battery_kw"), [("battery_setpoint_kw", 0.0), ("grid_setpoint_kw", -1.0)])
def test_an_inverter_under_a_grid_target_cannot_be_kept_from_storing_what_it_would_clip(point, battery_kw):
    site = site_with(["solar_kw"], point, solar={"rated_kw": 6.0, "coupling": "dc", "inverter_kw": 5.0})
    driver = Driver(site, plans=False)
    driver.override("hold")
    snapshot = Snapshot(START_S, 0.5, 0.0, 1.0).with_sources(site, {"solar": 6.0})
    assert driver.step_on(Exact(snapshot)).setpoint.command == Window.fixed(battery_kw)


@pytest.mark.parametrize(("soc", "limits_kw"), [(0.5, {}), (0.9, {"solar": 5.0})])
def test_so_that_sun_is_curtailed_once_the_battery_is_full(soc, limits_kw):
    solar = {"rated_kw": 6.0, "coupling": "dc", "inverter_kw": 5.0, "curtailable": True}
    site = site_with(["solar_kw", "solar_limit_kw"], "grid_setpoint_kw", solar=solar)
    snapshot = Snapshot(START_S, soc, 0.0, 1.0).with_sources(site, {"solar": 6.0})
    assert Driver(site, plans=False).step_on(Exact(snapshot)).setpoint.source_limits_kw == limits_kw


@pytest.mark.parametrize("late", [1, 2, 3])
def test_a_grid_target_settles_even_if_the_meters_delay_is_never_found(late):
    """The inverter is to rest beside a load of 1 kW, so its target is the derived load."""
    damper, targets_kw = SwingDamper(rated_kw=3.0), [0.0] * 4
    for _ in range(60):
        battery_kw, late_grid_kw = 1.0 - targets_kw[-1], targets_kw[-1 - late]
        targets_kw.append(damper.load_kw(late_grid_kw + battery_kw, 10.0))
    assert targets_kw[-10:] == pytest.approx([1.0] * 10, abs=0.04 * 3.0)


def test_a_noisy_meter_does_not_slow_the_answer_to_a_real_step():
    damper, rng = SwingDamper(rated_kw=2.5), random.Random(1)
    for _ in range(120):
        damper.load_kw(4.0 + rng.gauss(0, 0.05), 1.0)
    assert damper.load_kw(2.0, 1.0) == pytest.approx(2.0, abs=0.3)


def test_a_late_meter_is_found_behind_a_battery_that_follows_the_wind():
    meter, rng, grids_kw, loads_kw = MeterDelay(rated_kw=3.0, period_s=5.0), random.Random(1), [0.0] * 2, []
    for _ in range(60):
        wind_kw = rng.uniform(0, 3)
        battery_kw = -0.7 * wind_kw + rng.uniform(-0.2, 0.2)
        grids_kw.append(1.0 - wind_kw - battery_kw)
        loads_kw.append(meter.load_kw(grids_kw[-3], battery_kw, wind_kw, 5.0))
    assert loads_kw[-20:] == pytest.approx([1.0] * 20, abs=0.02)


def test_no_window_forces_a_discharge_that_would_displace_the_sun():
    site = make_site(solar={"rated_kw": 3.0, "coupling": "dc", "inverter_kw": 3.0}, grid={"import_limit_kw": 2.0})
    snapshot = Snapshot(START_S, 0.5, 0.0, 1.0).with_sources(site, {"solar": 2.0})
    assert Driver(site, rule=asking(2.5)).step_on(Exact(snapshot)).setpoint.command == Window.fixed(1.0)
