"""The whole step against a small battery with a BMS. Power is cheap from 00:30 to 05:30."""

import json
import math

import numpy as np
import pytest

from controller.config import InputError
from controller.control.strategies.balancing import CellBalancing
from controller.control.types import Snapshot
from tests.builders import START_S, make_site
from tests.control.driver import Driver, envelope_of

STEP_S, LOAD_KW = 120.0, 0.8
BALANCED = {"balance_every_days": 7}


def tapering(soc):
    return 0.0 if soc >= 1 else 9.0 if soc < 0.6 else 2.25 if soc < 0.9 else 0.94


class Home:
    def __init__(self, soc, hour=0.25, bms=tapering, shows=lambda soc: soc, reports=True, grid=None, **battery):
        self.site = make_site(
            battery={"cost_per_kwh": 300, "fade_per_cycle": 0.00002, **battery},
            tariff={"buy": 0.3, "sell": 0.04, "periods": [{"start": "00:30", "end": "05:30", "buy": 0.08}]},
            planner={"solver": "dp", "step_minutes": 30, "horizon_hours": 12, "replan_minutes": 60},
            forecast={"mean_wind_ms": 1.0, "mean_load_kw": LOAD_KW},
            control={"period_s": STEP_S},
            grid=grid or {},
        )
        self.soc, self.hour, self.bms, self.shows, self.reports = soc, hour, bms, shows, reports
        self.kw, self.load_kw, self.alarms = 0.0, LOAD_KW, set()
        self.start()

    def start(self, state=None):
        self.driver = Driver(self.site)
        self.state = self.driver.state
        self.state.balancing.restore(json.loads(json.dumps(state or {})))

    @property
    def now_s(self):
        return START_S + 3600 * self.hour

    def until(self, hour):
        """The battery's power in each step."""
        powers = []
        while self.hour < hour - 1e-6:
            values = {"soc": self.shows(self.soc), "battery_kw": self.kw, "wind_kw": 0.0, "load_kw": self.load_kw}
            values |= {"max_charge_kw": self.bms(self.soc)} if self.reports else {}
            self.driver.now_s = self.now_s
            self.driver.step(values)
            self.alarms |= {*self.driver.alarms, *["safe"] * self.state.setpoint.safe}
            self.kw = max(self.state.setpoint.battery_kw, -self.bms(self.soc))
            self.soc -= max(self.kw / 0.95, self.kw * 0.95) * STEP_S / 3600 / 10
            self.hour += STEP_S / 3600
            powers.append(self.kw)
        return np.array(powers)


def test_a_cold_battery_starts_early_enough():
    home = Home(0.1, bms=lambda soc: 1.8)
    home.until(0.3)
    battery = home.state.plan.problem.site.battery
    assert (battery.max_charge_kw, {kw for _, kw in battery.charge_kw_by_soc}) == (3, {1.8})
    home.until(5.5)
    assert home.soc > 0.89


def test_a_reported_taper_is_planned_for_the_next_night_and_after_a_restart():
    home = Home(0.1, soc_max=1.0)
    home.until(6)
    learned = home.state.estimator.state()
    home.start()
    home.state.estimator.restore(json.loads(json.dumps(learned)))
    home.soc, home.hour = 0.1, 24.25
    home.until(29.5)
    assert home.soc > 0.99


@pytest.mark.parametrize(
    "bms",
    [
        {},
        {"reports": False},
        {"shows": lambda soc: min(round(soc, 2), 0.98)},
        {"shows": lambda soc: soc - 0.07},
        {"shows": lambda soc: min(soc + 0.01, 1.0)},
    ],
    ids=["plain", "no limit reported", "stays at 98 %", "full at 93 %", "100 % too soon"],
)
def test_balancing_fills_cheaply_holds_and_comes_down_by_ordinary_use(bms):
    home = Home(0.4, hour=0, bms=lambda soc: 9.0 * (soc < 1), **bms, **BALANCED)
    assert home.until(0.5).min() >= 0
    while home.state.balancing.full_soc is None and home.hour < 7:
        home.until(home.hour + 0.01)
    assert home.soc > 0.994
    assert home.hour < 6
    assert not home.until(home.hour + 1).any()
    home.start(home.state.balancing.state())
    assert not home.until(home.hour + 0.9).any()
    after_kw = home.until(10)
    assert 0 <= after_kw.min() <= after_kw.max() < LOAD_KW + 0.01
    assert home.soc < 0.9
    assert (home.state.envelope.soc_ceiling, home.state.balancing.full_by_s) == (0.9, None)
    assert not home.alarms
    for days, soc_max in ((5.9, 0.9), (6.1, 1.0)):
        home.hour = (home.state.balancing.last_s - START_S) / 3600 + 24 * days
        home.until(home.hour + 0.01)
        assert home.state.envelope.soc_ceiling == soc_max


@pytest.mark.parametrize(("hours", "counts"), [(1.5, False), (2.1, True)])
def test_a_natural_full_charge_counts_if_it_lasts(hours, counts):
    home = Home(1.0, hour=12, soc_max=1.0, **BALANCED)
    home.start({"last_s": START_S - 86400})
    home.load_kw = 0.0
    home.driver.now_s = home.now_s
    home.driver.override("hold", minutes=600)
    home.until(12 + hours)
    assert (home.state.balancing.last_s > START_S) == counts


def test_balancing_gives_way_to_an_override_and_to_the_import_limit():
    home = Home(1.0, hour=3, grid={"import_limit_kw": 2.0}, **BALANCED)
    home.until(3.1)
    home.load_kw = 2.5
    assert home.until(3.2)[-1] == pytest.approx(0.5)
    home.driver.override("discharge", power_kw=1)
    assert home.until(3.3)[-1] == 1
    assert home.state.envelope.soc_ceiling == 0.9


@pytest.mark.parametrize(("battery", "alarm"), [({"charge_from_grid": False}, True), ({"soh": 0.6}, False)])
def test_an_overdue_charge_that_may_not_be_made_is_not(battery, alarm):
    for days in (8.5, 11):
        home = Home(0.98, hour=1, **battery, **BALANCED)
        home.start({"last_s": START_S - days * 86400, "topping_s": 0.0})
        assert home.until(1.3).min() >= 0
        assert ("balancing" in home.alarms) == (alarm and days > 10)


def test_a_mangled_state_changes_nothing():
    balancing = Home(0.5).state.balancing
    with pytest.raises(ValueError, match="held_s"):
        balancing.restore({"last_s": 5.0, "held_s": math.nan})
    assert balancing.last_s is None


@pytest.mark.parametrize(("refill", "at_once", "by_morning"), [("now", 1, 1), ("cheap", 0, 1), ("surplus", 0, None)])
def test_the_reserve_is_refilled_when_the_owner_says(refill, at_once, by_morning):
    home = Home(0.22, hour=-1, reserve_soc=0.2, refill=refill)
    home.until(-0.9)
    home.soc = 0.14  # the BMS corrects itself, between two plans
    powers_kw = home.until(0.4)
    assert powers_kw.max() <= 0
    assert home.soc > 0.195 if at_once else not powers_kw.any()
    if by_morning:
        home.until(5.5)
        assert home.soc > 0.2


@pytest.mark.parametrize("refill", ["cheap", "surplus"])
@pytest.mark.parametrize("bms_kw", [9.0, 1.8])
def test_below_soc_min_it_recovers_at_once_and_no_further(refill, bms_kw):
    home = Home(0.06, hour=18, bms=lambda soc: bms_kw, reserve_soc=0.2, refill=refill)
    home.until(19.5)
    assert 0.098 < home.soc < 0.115


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"charge_kw_by_soc": [[0.9, 1], [0.6, 2]]}, "charge_kw_by_soc: should be in order of rising SOC"),
        ({"discharge_kw_by_soc": [0.2, 1]}, "discharge_kw_by_soc: should be pairs"),
        ({"charge_kw_by_soc": [[90, 1]]}, "not a percentage"),
        ({"charge_kw_by_soc": [[0.5, 3], [0.5, 2], [0.5, 1]]}, "more than two pairs"),
        ({"charge_kw_by_soc": [[0.5, 0]]}, "allows no power"),
        ({"balance_hours": 120}, "balance_hours"),
    ],
)
def test_bad_keys_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        make_site(battery=keys)


def topping_up():
    balancing = CellBalancing()
    balancing.topping_s, balancing.soc_max = 0.0, 1.0
    return balancing


def test_only_a_bms_that_reports_its_limit_is_offered_more_than_full():
    silent, reporting = (Snapshot(START_S, 1.0, 0.0, 0.5, max_charge_kw=kw) for kw in (math.inf, 0.5))
    assert [topping_up().top_soc(each) for each in (silent, reporting)] == [1.0, 1.02]
    assert CellBalancing().top_soc(reporting) == 1.0


@pytest.mark.parametrize(("from_grid", "expected_kw"), [(True, -1.0), (False, -0.3)])
def test_topping_up_buys_only_if_it_may(from_grid, expected_kw):
    site, snapshot = make_site(battery={"charge_from_grid": from_grid}), Snapshot(START_S, 0.98, 0.8, 0.5)
    assert topping_up().request(envelope_of(site), snapshot, math.inf).battery_kw == pytest.approx(expected_kw)
