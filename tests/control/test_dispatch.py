import numpy as np
import pytest

from controller.control.inputs import Exact
from controller.control.measurement.supply import Supply
from controller.control.strategies.dispatch import dispatch
from controller.control.types import Snapshot
from controller.model.grid import limit_steps
from controller.model.limits import limits_at
from controller.planning.schedule import Schedule, price_segments
from controller.planning.terms import Peak, Terms
from tests.builders import IDEAL, START_S, make_site
from tests.control.driver import Driver, envelope_of

SITE = make_site(battery=IDEAL, grid={"import_limit_kw": 2.0})


def schedule():
    """Buy up to 30 %, store up to 80 %, cover down to 50 %, sell down to 85 %, defend down to 10 %."""
    buy, sell = np.array([0.25, 0.4]), np.array([0.08, 0.08])
    tiers = price_segments(SITE, Terms(buy, sell, limit_steps(SITE, limits_at(SITE, START_S), buy, sell)))
    assert tiers.names == ("export", "import", "over_import")
    charge_to, discharge_to = np.array([[0.8, 0.3, 0.0]] * 2), np.array([[0.85, 0.5, 0.1], [0.85, 0.3, 0.1]])
    return Schedule(
        START_S + 3600 * np.arange(3.0),
        buy,
        sell,
        Peak(),
        tiers,
        np.zeros((2, 1)),
        charge_to[..., None],
        discharge_to[..., None],
        3.0,
    )


@pytest.mark.parametrize(
    ("soc", "wind_kw", "load_kw", "battery_kw", "reason"),
    [
        (0.25, 0.0, 0.5, -0.5, "Charging from the grid at 0.25 EUR/kWh, up to 30 %"),
        (0.12, 0.0, 1.5, -0.5, "Charging from the grid at 0.25 EUR/kWh, up to 30 %"),
        (0.25, 2.0, 0.5, -1.5, "Storing the surplus, up to 80 %"),
        (0.79, 2.0, 0.5, -1.5, "Storing the surplus, up to 80 %"),
        (0.82, 2.0, 0.5, 0.0, "Leaving the surplus to the grid, as storing it would earn less"),
        (0.40, 0.0, 1.0, 0.0, "Holding the charge for use from 01:00"),
        (0.51, 0.0, 1.0, 1.0, "Covering the load instead of buying at 0.25 EUR/kWh, down to 50 %"),
        (0.90, 0.0, 0.0, 0.5, "Selling at 0.08 EUR/kWh, down to 85 %"),
        (0.20, 0.0, 2.5, 0.5, "Discharging to keep within the import limit"),
    ],
)
def test_the_band_is_applied_to_what_is_measured(soc, wind_kw, load_kw, battery_kw, reason):
    assert dispatch(envelope_of(SITE), schedule(), Snapshot(START_S, soc, wind_kw, load_kw))[:3] == (
        pytest.approx(battery_kw),
        "auto",
        reason,
    )


@pytest.mark.parametrize(("plan", "time_s"), [(None, START_S), (schedule(), START_S - 1), (schedule(), START_S + 7200)])
def test_without_a_schedule_it_self_consumes(plan, time_s):
    assert dispatch(envelope_of(SITE), plan, Snapshot(time_s, 0.5, 0.25, 1.0))[:2] == (0.75, "self-consume")


@pytest.mark.parametrize(("soc", "limit_kw"), [(0.9, 0.5), (0.5, 2.0)], ids=["full", "room in the battery"])
def test_the_wind_limit_leaves_no_export(soc, limit_kw):
    site = make_site(turbine={"curtailable": True}, grid={"export_limit_kw": 0.0})
    assert limits(site, soc, {"wind": 0.5}).get("wind", 2.0) == limit_kw


def limits(site, soc, sources_kw):
    seen = Snapshot(START_S, soc, 0, 0.5).with_sources(site, sources_kw)
    return Driver(site, plans=False).step_on(Exact(seen)).setpoint.source_limits_kw


@pytest.mark.parametrize(
    ("first", "wind_may", "expected"),
    [
        ("solar", True, {"wind": 1.5, "solar": 0.5}),
        ("wind", True, {"wind": 0.0, "solar": 1.5}),
        ("wind", False, {"solar": 0.5}),
    ],
)
def test_sources_are_curtailed_in_order_and_only_where_they_allow_it(first, wind_may, expected):
    sections = {"turbine": {"curtailable": wind_may}, "solar": {"rated_kw": 5, "curtailable": True}}
    site = make_site(grid={"export_limit_kw": 1.0, "curtail_first": first}, **sections)
    assert limits(site, 0.9, {"wind": 1.0, "solar": 3.0}) == expected


@pytest.mark.parametrize(
    ("made_kw", "speed_ms", "available_kw"), [(0.5, 12.0, 2.0), (0.5, None, 1.5), (0.2, 12.0, 0.2)]
)
def test_a_limited_turbine_does_not_teach_the_forecast_that_it_is_calm(made_kw, speed_ms, available_kw):
    supply, seen = Supply(), Snapshot(START_S, 0.5, 0, 0)
    supply.track(envelope_of(SITE), seen.with_sources(SITE, {"wind": 1.5}), {}, None, 1)
    supply.track(envelope_of(SITE), seen.with_sources(SITE, {"wind": made_kw}), {"wind": 0.5}, speed_ms, 1)
    assert (supply.available_kw, bool(supply.limited)) == ({"wind": available_kw}, made_kw == 0.5)
