"""The grid's limits by time of day, and whether they are hard or priced."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config import InputError, load_site
from controller.config.plant import Grid
from controller.config.plausibility import plausibility_warnings
from controller.model import grid
from controller.model.cost import bill
from controller.model.limits import NO_LIMITS, GridLimits, limits_at, slot_limits
from sim.recording import without_battery
from tests.builders import START_S, make_data, make_site

HOUR_S = 3600
GRID = {
    "import_limit_kw": 5,
    "periods": [
        {"start": "10:00", "end": "15:30", "export_limit_kw": 1.5},
        {"start": "22:00", "end": "06:00", "import_limit_kw": 9},
        {"start": "12:00", "end": "13:00", "days": ["mon"], "import_limit_kw": 2, "export_limit_kw": 3},
    ],
}


@pytest.mark.parametrize(
    ("hour", "limits"),
    [
        (5.999, (9, math.inf)),
        (6, (5, math.inf)),
        (10, (5, 1.5)),
        (12.5, (2, 3)),
        (15.499, (5, 1.5)),
        (15.5, (5, math.inf)),
        (24 + 12.5, (5, 1.5)),
    ],
)
def test_a_period_replaces_the_limits_that_it_names_and_a_later_one_wins(hour, limits):
    site = make_site(site={"timezone": "Europe/Berlin"}, grid=GRID)
    assert limits_at(site, START_S + (hour - 1) * HOUR_S) == limits


def test_a_slot_gets_the_tightest_limit_within_it():
    limits = slot_limits(make_site(grid=GRID), START_S + HOUR_S * np.array([4, 5.5, 6.5, 15, 16, 17]))
    assert limits.import_kw.tolist() == [9, 5, 2, 5, 5]
    assert limits.export_kw.tolist() == [math.inf, math.inf, 1.5, 1.5, math.inf]


def test_holidays_are_the_tariffs():
    periods = {"periods": [{"days": ["holiday"], "export_limit_kw": 0}]}
    site = make_site(grid=periods, tariff={"holidays": ["01-06"]})
    assert [limits_at(site, START_S + day * 86400) for day in (0, 1)] == [(math.inf, 0), NO_LIMITS]
    with pytest.raises(InputError, match=r"grid.periods\[1\].days: no day is a holiday"):
        make_site(grid=periods)


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ({"start": "10:00"}, r"grid.periods\[1\].import_limit_kw: a period needs"),
        ({"export_limit_kw": -1}, r"grid.periods\[1\].export_limit_kw: should be greater"),
        ({"export_limit": 1}, "unknown key.*export_limit_kw"),
        ({"export_limit_kw": 1, "end": "25:00"}, "is not a time of day"),
    ],
)
def test_a_bad_period_is_named(period, message):
    with pytest.raises(InputError, match=message):
        make_site(grid={"periods": [period]})


def test_a_periods_limit_in_watts_is_doubted():
    site = make_site(grid={"periods": [{"export_limit_kw": 3680}]})
    assert any(doubt.startswith("grid.periods[1].export_limit_kw") for doubt in plausibility_warnings(site))


@pytest.mark.parametrize(("penalty", "hard"), [("", True), ("penalty_per_kwh = 10.0", False)])
def test_only_a_written_penalty_makes_limits_priced(tmp_path, penalty, hard):
    battery = "battery = { capacity_kwh = 5, max_charge_kw = 2, max_discharge_kw = 2 }"
    (tmp_path / "base.toml").write_text(f"{battery}\ntariff.buy = 0.3\n[grid]\nimport_limit_kw = 3\n{penalty}")
    (tmp_path / "site.toml").write_text('extends = "base.toml"\ngrid.export_limit_kw = 1')
    site = load_site(tmp_path / "site.toml")
    copies = (
        site.grid,
        site.changed(grid={"import_limit_kw": 2.0}).grid,
        pickle.loads(pickle.dumps(site)).grid,
        Grid.model_validate(site.grid.model_dump()),
    )
    assert [(copy.hard, copy.penalty_per_kwh) for copy in copies] == [(hard, 10.0)] * len(copies)
    assert not site.changed(grid={"penalty_per_kwh": 10.0}).grid.hard


@given(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4), st.floats(-6, 1), st.booleans())
def test_curtailment_holds_hard_limits_at_any_price(buy, sell, left_kw, operators):
    site = make_site(turbine={"curtailable": True}, grid={"penalty_per_kwh": 0.01} if operators else {})
    own, operator = (NO_LIMITS, GridLimits(1, 2))[:: 1 if operators else -1]
    steps = grid.limit_steps(site, own, buy, sell, operator)
    assert -2 - 1e-3 <= left_kw + grid.best_curtailment_kw(site, left_kw, 8.0, buy, sell, steps) <= 1 + 1e-3


def test_a_priced_limit_is_passed_when_that_pays():
    site = make_site(turbine={"curtailable": True}, grid={"penalty_per_kwh": 1.0})
    steps = grid.limit_steps(site, GridLimits(export_kw=1), 3.0, 2.0, operator=GridLimits(export_kw=4))
    assert grid.best_curtailment_kw(site, -5.0, 5.0, 3.0, 2.0, steps) == 1


def test_the_bill_and_the_site_without_a_battery_follow_the_periods():
    limits = {"periods": [{"start": "01:00", "end": "02:00", "import_limit_kw": 1, "export_limit_kw": 1}]}
    site, data = make_site(turbine={"curtailable": True}, grid=limits), make_data(wind=3, sell=16, slots=3)
    assert without_battery(site, data).grid_kw.tolist() == [-3, -1, -3]
    priced = make_site(grid=limits | {"penalty_per_kwh": 0.5})
    assert bill(priced, data.edges_s, np.full(3, 4.0), data.buy, data.sell).penalty == pytest.approx(1.5)
