"""Learning, on a synthetic plant that shares no code with the model."""

import json
import random

import pytest

from controller.control.inputs import Inputs, Polled
from controller.control.state import State
from controller.control.step import step
from controller.control.types import Interval
from controller.forecast import Outside
from controller.model.taper import limit_kw
from controller.store.kept import kept_state, restore_kept
from tests.builders import START_S, make_site

KEYS = {"capacity_kwh": 10, "max_charge_kw": 3, "max_discharge_kw": 3, "soh_min": 0.7}
KEYS |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
PATTERNS = {
    "arbitrage": lambda hour, rng: -3.0 if 1 <= hour < 5 else 2.5 if 17 <= hour < 21 else 0.0,
    "solar": lambda hour, rng: -rng.uniform(0.3, 2.5) if 9 <= hour < 16 else rng.uniform(0.15, 0.7),
    "wind": lambda hour, rng: rng.uniform(-3, 3),
}


class Rig:
    def __init__(self, seed=0, **keys):
        self.site, self.rng = make_site(battery=KEYS | keys), random.Random(seed)
        self.state, self.soc, self.time_s = State(self.site), 0.5, START_S

    def refresh(self, **values):
        """A step in which no time passes, and too little is read to control."""
        polled = Polled(values, {"soc": "soc is stale"})
        step(self.state, Inputs(self.time_s, 0.0, 120.0, polled, (0.3, 0.1), Outside()))

    def restart(self, **keys):
        old, self.site = self.state, self.site.changed(battery=keys)
        self.state = State(self.site)
        self.state.ledger = old.ledger
        assert restore_kept(self.state, json.loads(json.dumps(kept_state(old)))) == []
        self.refresh()

    def run(self, kwh, days=30, pattern="wind", idle_kw=0.0, soc_noise=0.0, taper=False, rough=False):
        rng, wanted_kw, drift = self.rng, 0.0, 0.0
        for tick in range(days * 720):
            if tick % 20 == 0:
                wanted_kw = PATTERNS[pattern](tick / 30 % 24, rng)
            told_kw = kw = wanted_kw if (self.soc > 0.1 if wanted_kw > 0 else self.soc < 0.92) else 0.0
            if taper and self.soc > 0.7:
                kw = max(kw, -1.0)
            cells_kw = kw + idle_kw * bool(kw)
            self.soc -= (cells_kw / 0.95 if kw > 0 else cells_kw * 0.95) / 30 / kwh
            self.time_s += 120
            if rough and tick % 1000 == 500:
                drift = rng.uniform(-0.04, 0.04)  # the BMS recalibrates
            if rough and tick % 5000 == 4999:
                self.restart()
            if not (rough and tick % 700 < 15):
                soc = round(self.soc + drift + rng.gauss(0, soc_noise), 2)
                seen = Interval(self.time_s - 120, 120, soc, 0.0, kw + rng.gauss(0, 0.06), {}, {})
                self.state.estimator.see(seen, told_kw)
        self.refresh()
        return self.state.estimator


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("seed", range(3))
def test_a_small_battery_is_learned_and_a_true_one_left_alone(pattern, seed):
    how = {"pattern": pattern, "rough": seed > 0, "soc_noise": 0.007 * (seed == 2)}
    small, true = Rig(seed), Rig(seed)
    assert small.run(8.0, **how).for_planner(small.site.battery).soh == pytest.approx(0.8, rel=0.03)
    assert small.state.envelope.battery.soh == pytest.approx(0.8, rel=0.03)
    assert true.run(10.0, **how).for_planner(true.site.battery) is true.site.battery
    assert true.state.estimator.soh == pytest.approx(1, abs=0.02)
    assert true.state.ledger.soh == 1
    assert not true.state.alarms()


def test_losses_and_a_taper_reach_the_planner_and_are_not_taken_for_capacity():
    rig = Rig()
    learning = rig.run(10.0, idle_kw=0.06, taper=True)
    planned = learning.for_planner(rig.site.battery)
    assert planned.soh == 1
    assert planned.discharge_loss_kw[0] == pytest.approx(0.06, abs=0.02)
    assert learning.shown["round_trip_20"]["learned"] == pytest.approx(0.95**2 * 0.54 / 0.66, abs=0.02)
    assert learning.shown["round_trip_100"]["learned"] == pytest.approx(0.95**2 * 2.94 / 3.06, abs=0.015)
    assert [limit_kw(planned, soc, True) for soc in (0.525, 0.825)] == pytest.approx([3, 1], abs=0.15)
    assert not planned.discharge_kw_by_soc


def test_turning_it_off_gives_the_count_back():
    rig = Rig()
    rig.run(8.0, days=10)
    assert rig.state.ledger.soh < 0.83
    rig.restart(learn=False)
    assert rig.state.ledger.soh == pytest.approx(1)
    assert rig.state.estimator.for_planner(rig.site.battery) is rig.site.battery
    assert rig.state.estimator.shown["capacity_kwh"]["learned"] == pytest.approx(8, rel=0.03)


def test_the_bms_wins():
    rig = Rig()
    rig.run(8.0, days=10)
    rig.refresh(soh=0.93)
    assert rig.state.ledger.soh == 0.93


@pytest.mark.parametrize(("kwh", "soh", "why"), [(6.0, 0.71, "below soh_min"), (4.0, 1.0, "too far off")])
def test_an_estimate_retires_nothing_and_says_why(kwh, soh, why):
    rig = Rig()
    rig.run(kwh, days=10)
    assert rig.state.ledger.soh == pytest.approx(soh)
    assert why in rig.state.alarms()["capacity"]


def test_an_estimate_revives_nothing():
    rig = Rig(soh=0.69)
    assert rig.run(10.0, days=10).soh > 0.95
    assert rig.state.envelope.battery.worn_out
    assert rig.state.estimator.for_planner(rig.site.battery).worn_out


@pytest.mark.parametrize(("expected", "alarm"), [(0.005, True), (0.08, False)])
def test_fade_beyond_the_ageing_keys_raises_an_alarm(expected, alarm):
    rig = Rig()
    rig.run(10.0, days=10)
    rig.state.estimator.health(1.0, None, expected)
    rig.run(9.0, days=20)
    assert ("fade" in rig.state.alarms()) == alarm


@pytest.mark.parametrize("key", ["counted_soh", "stretches", "first", "shortfalls", "reports", "capacity_kwh"])
def test_a_mangled_memory_is_named(key):
    state = Rig().state
    assert restore_kept(state, {"learning": state.estimator.state() | {key: "x"}}) == ["learning is unreadable"]
