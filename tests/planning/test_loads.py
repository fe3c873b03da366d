"""Flexible loads in a certain plan, against a MILP and on cases worked by hand."""

import numpy as np
import pytest

from controller.forecast import Forecaster, History, Outlook, Outside
from controller.model.loads import Need
from controller.planning import make_plan
from controller.planning.loads import exact
from controller.planning.planner import solve
from controller.planning.problem import Problem
from tests.builders import START_S, make_data, make_site, random_data
from tests.milp_loads import optimum

LOADS = {
    "washer": {"kind": "block", "power_kw": 1.5, "energy_kwh": 4.5, "start": "08:00", "end": "23:00"},
    "boiler": {"kind": "switch", "power_kw": 2.0, "energy_kwh": 6.0, "start": "00:00", "end": "19:00"},
    "car": {"kind": "variable", "power_kw": 3.7, "min_kw": 1.4, "energy_kwh": 8.0, "start": "00:00", "end": "14:00"},
    "heater": {"kind": "variable", "power_kw": 3.0, "value_per_kwh": 0.09},
    "dryer": {"kind": "block", "power_kw": 2.5, "energy_kwh": 5.0, "start": "03:00", "end": "22:00"},
    "pump": {"kind": "switch", "power_kw": 1.0, "value_per_kwh": 0.2, "start": "06:00", "end": "20:00"},
}
NO_BATTERY = {"max_charge_kw": 0, "max_discharge_kw": 0}


def leave_to_aro(monkeypatch):
    """The exact programme may only share out the variable loads, once ARO has placed the others."""
    solved = exact.allocation

    def allocation(stage, jobs, bounds_kw, *rest):
        placed = all(index in bounds_kw or job.load.kind == "variable" for index, job in enumerate(jobs))
        return solved(stage, jobs, bounds_kw, *rest) if placed else None

    monkeypatch.setattr(exact, "allocation", allocation)


def lost_share(seed, slots):
    """Of the MILP's saving against no battery and each load on a timer at the start of its window."""
    rng = np.random.default_rng(seed)
    loads = {name: LOADS[name] for name in rng.choice(list(LOADS), rng.integers(1, 5), replace=False)}
    tariff, grid = [({}, {}), ({}, {}), ({"demand_charge_per_kw": 0.5}, {}), ({}, {"import_limit_kw": 4.5})][seed % 4]
    site = make_site(loads=loads, tariff=tariff, grid=grid, battery={"capacity_kwh": rng.choice([3.0, 10.0])})
    data = random_data(seed, slots, 86400 / slots)
    data.wind_kw[:] *= 1.5
    plan, hours = make_plan(site, Outlook.certain(site, data), 0.5, end_soc=0.5), data.hours
    cost, timed_kw = plan.cost.total, data.load_kw - data.wind_kw
    for name, load in site.loads.items():
        power_kw = plan.loads[name].power_kw[:slots]
        on_kw = power_kw[power_kw > 0]
        assert on_kw.min(initial=99) >= (load.min_kw if load.kind == "variable" else load.power_kw) - 1e-2
        cost -= (load.value_per_kwh or 0) * power_kw @ hours
        if load.energy_kwh:
            assert power_kw @ hours == pytest.approx(load.energy_kwh, abs=1e-3)
            since_h = hours.cumsum() - hours - load.start / 60
            timed_kw = timed_kw + np.clip((load.energy_kwh - load.power_kw * since_h) / hours, 0, load.power_kw) * (
                since_h >= 0
            )
    timed = (
        np.where(timed_kw > 0, data.buy, data.sell) * timed_kw @ hours
        + site.tariff.demand_charge_per_kw * timed_kw.max()
    )
    best = optimum(site, data, 0.5)
    return (cost - best) / (timed - best)


@pytest.mark.parametrize(("seed", "slots"), [*((seed, 24) for seed in range(12)), (13, 96)])
def test_plans_come_within_a_thousandth_of_the_milps_saving(seed, slots):
    assert abs(lost_share(seed, slots)) <= 1e-3


def test_aros_timetables_which_the_controller_uses_come_near_the_milps(monkeypatch):
    leave_to_aro(monkeypatch)
    lost = [lost_share(seed, 24) for seed in range(12)]
    assert -1e-3 <= min(lost) <= max(lost) <= 0.05
    assert np.mean(lost) <= 0.01


def planned(load, data, needs=None, **sections):
    site = make_site(loads={"it": load}, battery=NO_BATTERY, **sections)
    return solve(Problem(site, Outlook.certain(site, data), 0.5, 0.5, needs=needs))


def test_a_block_that_has_started_is_not_broken():
    load, data = {"kind": "block", "power_kw": 2, "energy_kwh": 4}, make_data(buy=[0.9, 0.9, 0.1, 0.1])
    for running, expected in ((False, [0, 0, 2, 1]), (True, [2, 1, 0, 0])):
        needs = (Need("it", START_S, START_S + 4 * 3600, 3.0, running),)
        assert planned(load, data, needs).loads["it"].power_kw[:4] @ data.buy == pytest.approx(expected @ data.buy)


def test_a_need_that_an_import_limit_forbids_is_met_as_far_as_it_can_be():
    load = {"kind": "variable", "power_kw": 5, "energy_kwh": 8, "end": "02:00"}
    result = planned(load, make_data(load=1, slots=3), grid={"import_limit_kw": 4}).as_dict()
    assert [slot["loads"]["it"] for slot in result["slots"]] == pytest.approx([3, 3, 0], abs=1e-3)
    assert [slot["load_kw"] for slot in result["slots"]] == pytest.approx([1, 1, 1])
    assert result["unmet_kwh"] == {"it": 2.0}


@pytest.mark.parametrize(
    ("load", "expected_kw"),
    [
        ({"kind": "switch", "energy_kwh": 3}, [0, 2, 0, 1]),
        ({"kind": "variable", "min_kw": 1.5, "energy_kwh": 1}, [0, 1, 0, 0]),
        ({"kind": "variable", "min_kw": 1.5, "energy_kwh": 2.5}, [0, 2, 0, 0.5]),
        ({"kind": "variable", "min_kw": 1.5, "energy_kwh": 3.2}, [0, 1.7, 0, 1.5]),
    ],
)
def test_only_a_need_that_fits_no_whole_slots_ends_within_one(load, expected_kw):
    plan = planned({"power_kw": 2, "end": "04:00", **load}, make_data(buy=[0.4, 0.1, 0.3, 0.2]))
    assert plan.loads["it"].power_kw[:4] == pytest.approx(expected_kw, abs=1e-3)


@pytest.mark.parametrize("by_aro", [False, True])
def test_a_switch_keeps_its_shortest_times(by_aro, monkeypatch):
    if by_aro:
        leave_to_aro(monkeypatch)
    load = {
        "kind": "switch",
        "power_kw": 1,
        "energy_kwh": 5,
        "min_on_minutes": 120,
        "min_off_minutes": 120,
        "end": "12:00",
    }
    on = "".join(str(round(kw)) for kw in planned(load, make_data(buy=[0.1, 0.5] * 6)).loads["it"].power_kw[:12])
    assert (on.count("1"), "010" in f"0{on}0", "101" in on) == (5, False, False)


def test_a_long_plan_meets_each_nights_need_across_midnight():
    load = {"kind": "variable", "power_kw": 3, "energy_kwh": 6, "start": "20:00", "end": "07:00"}
    by_hour = planned(load, random_data(0, 24 * 10)).loads["it"].power_kw
    assert by_hour[20 : 20 + 24 * 9].reshape(9, 24)[:, :11].sum(axis=1) == pytest.approx(6, abs=1e-3)


def test_needs_are_met_where_energy_is_free_and_only_the_peak_is_paid_for():
    tariff = {"buy": 0, "sell": 0, "demand_charge_per_kw": 1500}
    site = make_site(loads={name: LOADS[name] for name in ("washer", "boiler", "car")}, tariff=tariff)
    for hour in range(4):
        outlook = Forecaster(site).outlook(START_S + 3600 * hour, History(site.zone, 90), Outside())
        assert {table.unmet_kwh for table in make_plan(site, outlook, 0.5).loads.values()} == {0}
