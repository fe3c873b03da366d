import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.model import grid
from controller.model.cost import bill
from controller.model.demand import DemandMeter
from controller.model.limits import limits_at
from tests.builders import START_S, make_data, make_site

LIMITS = {"import_limit_kw": 2.0, "export_limit_kw": 1.0, "penalty_per_kwh": 0.5}


def test_a_bill_worked_by_hand():
    site = make_site(grid=LIMITS, tariff={"demand_charge_per_kw": 4.0})
    data = make_data(buy=[0.2, 0.3, 0.4], sell=[0.1, 0.5, 0.1], step_s=1800)
    cost = bill(site, data.edges_s, np.array([3.0, -4.0, 1.0]), data.buy, data.sell, fade=1e-4, peak_kw=2.5)
    assert cost.as_dict() == pytest.approx({"energy": -0.5, "wear": 0.5, "penalty": 1.0, "demand": 2.0, "total": 3.0})


def test_the_demand_charge_is_on_quarter_hour_means():
    meter = DemandMeter(make_site(), START_S + 300 * np.arange(7.0))
    assert meter.peaks_kw(np.array([0, 0, 9, 3, -6, 3.0])) == pytest.approx([3.0])
    assert meter.rise_kw(np.array([0, 0, 9, 3, 0, 0.0]), 5.0) == pytest.approx([0.0])


def test_each_local_month_has_its_own_peak():
    site = make_site(site={"timezone": "Europe/Berlin"})
    last_hours_of_january_utc = START_S + 26 * 86400 + 3600 * np.arange(-3.0, 1)
    assert DemandMeter(site, last_hours_of_january_utc).rise_kw(np.array([1, 4, 2.0]), 3.0) == pytest.approx([1, 2])


def steps_of(site):
    return grid.limit_steps(site, limits_at(site, START_S), 1.0, 1.0)


@given(st.floats(-4, 4), st.floats(-0.1, 3), st.floats(-1, 1), st.floats(-1, 1), st.sampled_from([{}, LIMITS]))
def test_no_curtailment_is_cheaper_than_the_chosen(residual_kw, wind_kw, buy, sell, limits):
    site = make_site(turbine={"curtailable": True}, grid=limits)
    shed = grid.best_curtailment_kw(site, residual_kw, wind_kw, buy, sell, steps_of(site))
    scan = grid.cost_per_h(residual_kw + np.linspace(0, max(wind_kw, 0), 300), buy, sell, steps_of(site))
    assert 0 <= shed <= max(wind_kw, 0)
    assert grid.cost_per_h(residual_kw + shed, buy, sell, steps_of(site)) <= scan.min() + 1e-9


@pytest.mark.parametrize(
    ("sections", "peak_kw", "shed_kw"),
    [
        ({}, np.inf, 0),
        ({"turbine": {"curtailable": True}}, np.inf, 2),
        ({"turbine": {"curtailable": True}}, 0.25, 1.75),
        ({"turbine": {"curtailable": True}, "battery": {"charge_from_grid": False}}, np.inf, 1.5),
    ],
)
def test_shedding_wind_to_be_paid_for_importing(sections, peak_kw, shed_kw):
    assert grid.best_curtailment_kw(make_site(**sections), -1.5, 2.0, -0.1, -0.2, (), peak_kw) == shed_kw


def test_later_months_are_paid_for_in_full_and_wear_adds_up():
    site = make_site(tariff={"demand_charge_per_kw": 4.0})
    edges_s, free = START_S + 26 * 86400 + 3600 * np.arange(-1.0, 2), np.zeros(2)
    cost = bill(site, edges_s, np.array([4, 2.0]), free, free, fade=np.array([1e-4, 2e-4]), peak_kw=3.0)
    assert (cost.demand, cost.wear) == pytest.approx((4 * (1 + 2), 1.5))


def test_quarter_hours_follow_the_clock_and_a_part_of_one_counts():
    meter = DemandMeter(make_site(), START_S + 300 * np.arange(2.0, 8))
    assert meter.peaks_kw(np.array([[6, 6, 0, 0, 0.0], [0, 0, 0, 0, 9.0]])) == pytest.approx(np.array([[2], [3]]))


def test_export_does_not_offset_import_within_a_quarter_hour():
    assert DemandMeter(make_site(), START_S + 300 * np.arange(4.0)).peaks_kw(np.array([6, -6, 0.0])) == [2]


@pytest.mark.parametrize(("limit", "costs"), [("import_limit_kw", [1.6, -0.3]), ("export_limit_kw", [0.6, 0.7])])
def test_one_limit_alone_is_penalised(limit, costs):
    site = make_site(grid={limit: 1.0, "penalty_per_kwh": 0.5})
    assert grid.cost_per_h(np.array([3.0, -3.0]), 0.2, 0.1, steps_of(site)) == pytest.approx(costs)


@pytest.mark.parametrize(("limits", "sell", "shed_kw"), [(LIMITS, 0.1, 0.5), ({}, -0.1, 1.5), (LIMITS, 0.0, 0.5)])
def test_no_more_wind_is_shed_than_pays(limits, sell, shed_kw):
    site = make_site(turbine={"curtailable": True}, grid=limits)
    assert grid.best_curtailment_kw(site, -1.5, 2.0, 0.2, sell, steps_of(site)) == shed_kw
