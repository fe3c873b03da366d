"""Plans for a certain forecast, against an independent MILP."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.forecast import Outlook
from controller.planning import make_plan
from tests.builders import make_site, random_data
from tests.milp import optimum

PRICES = ["ordinary", "negative", "sell above buy", "paid both ways"]
LIMITS = {"import_limit_kw": 1.2, "export_limit_kw": 1.0, "penalty_per_kwh": 0.5}


def lost_share(site, data, solver):
    plan = make_plan(site.changed(planner={"solver": solver}), Outlook.certain(site, data), 0.5, end_soc=0.5)
    best, bound = optimum(site, data, 0.5, 0.5)
    assert plan.columns["soc"][-1] >= 0.5 - 1e-9
    assert plan.cost.total >= bound - 1e-5, "cheaper than possible, so some limit is broken"
    return (plan.cost.total - best) / max(optimum(site, data, 0.5, 0.5, idle=True)[0] - best, 0.01)


@pytest.mark.parametrize("solver", ["dp", "aro"])
@pytest.mark.parametrize(
    ("prices", "limits", "curtailable"), list(itertools.product(PRICES, [{}, LIMITS], [False, True]))
)
def test_a_day_of_hours(solver, prices, limits, curtailable):
    site = make_site(turbine={"curtailable": curtailable}, grid=limits, battery={"soh": 0.8})
    assert lost_share(site, random_data(1, 24, prices=prices), solver) <= 1e-3


@pytest.mark.parametrize(
    ("slots", "step_s", "prices", "limits"),
    [
        (96, 900, "sell above buy", LIMITS),
        (96, 900, "negative", LIMITS),
        (576, 300, "negative", {}),
        (576, 300, "ordinary", {"import_limit_kw": 1.0}),
    ],
)
def test_long_plans(slots, step_s, prices, limits):
    site = make_site(turbine={"curtailable": True}, grid=limits)
    assert lost_share(site, random_data(2, slots, step_s, prices), "aro") <= 1e-3


@given(
    seed=st.integers(0, 10**6),
    prices=st.sampled_from(PRICES),
    capacity_kwh=st.sampled_from([0.5, 10, 400]),
    limits=st.sampled_from([{}, LIMITS, {"export_limit_kw": 0.0}]),
    switch=st.sampled_from([{}, {"export_to_grid": False}, {"reserve_soc": 0.4}, {"max_charge_kw": 0.7}]),
    curtailable=st.booleans(),
)
def test_any_short_plan(seed, prices, capacity_kwh, limits, switch, curtailable):
    site = make_site(
        turbine={"curtailable": curtailable}, grid=limits, battery={"capacity_kwh": capacity_kwh, **switch}
    )
    assert lost_share(site, random_data(seed, 12, prices=prices), "dp") <= 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_demand_charge(seed):
    assert lost_share(make_site(tariff={"demand_charge_per_kw": 0.3 + seed}), random_data(seed, 24), "aro") <= 1e-3


@pytest.mark.parametrize("prices", PRICES[:3])
@pytest.mark.parametrize("coupling", ["ac", "dc"])
def test_sun_beside_wind(coupling, prices):
    site = make_site(solar={"rated_kw": 6, "curtailable": True, "coupling": coupling, "inverter_kw": 3.0})
    sun_kw = np.maximum(6 * np.sin((np.arange(24) - 6) * np.pi / 12), 0)
    data = replace(random_data(1, 24, prices=prices), solar_kw=sun_kw if coupling == "dc" else sun_kw.clip(max=3))
    assert lost_share(site, data, "dp") <= 1e-3


def test_without_grid_charging():
    assert lost_share(make_site(battery={"charge_from_grid": False}), random_data(3, 48), "aro") <= 1e-3


def test_the_published_method_comes_close():
    assert (
        np.median([lost_share(make_site(), random_data(1, 24, prices=prices), "aro-cold") for prices in PRICES]) < 0.03
    )
