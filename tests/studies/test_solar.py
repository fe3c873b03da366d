"""Sun in the studies, on synthetic days that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controller.config import parse_site
from controller.series import SiteData
from sim.studies.expand.farm import without_warm_up
from sim.studies.expand.run import _farms
from sim.studies.expand.settings import Expand
from sim.studies.hourly import hourly_data
from sim.studies.size.dispatch import Rule
from sim.studies.study import load_study
from tests.builders import IDEAL

SITE = """
[solar]
rated_kw = 1
[battery]
capacity_kwh = 2
max_charge_kw = 1
max_discharge_kw = 1
cost_per_kwh = 1e6
[tariff]
buy = 0.3
sell = 0
[size]
dispatch = "self-consumption"
discount_rate = 0
population = 4
iterations = 1
"""


@pytest.fixture(autouse=True)
def in_one_process(monkeypatch):
    """Starting workers takes longer than these small studies do."""
    monkeypatch.setattr("sim.studies.size.run.map_jobs", lambda work, jobs, _: [work(job) for job in jobs])


@pytest.fixture
def days(tmp_path):
    """A load of 1 kW, and six hours of full sun a day, by the half hour."""
    times = np.datetime64("2026-06-01T00:00") + np.arange(96) * 30
    rows = [f"{time}Z,{int(18 <= row % 48 < 30)},1" for row, time in enumerate(times)]
    (tmp_path / "days.csv").write_text("\n".join(["time,solar_kw,load_kw", *rows]))
    return tmp_path / "days.csv"


def test_panels_already_there_cut_the_bill(study, days):
    assert study("size", SITE, "--data", days)["annual_cost"] == pytest.approx(0.3 * 18 * 365)


@pytest.mark.parametrize(("price", "best_kw"), [(1000, 1), (20_000, 0)])
def test_panels_are_sized_by_their_price(study, days, price, best_kw):
    result = study("size", SITE + f"solar_cost_per_kw = {price}\nsolar_sizes = 2", "--data", days)
    expected = [0.3 * 365 * (24 - 6 * min(kw, 1)) + kw * price / 25 for kw in (0, 1, 2)]
    assert [row["annual_cost"] for row in result["solar_curve"]] == pytest.approx(expected)
    assert (result["solar_kw"], result["annual_cost"]) == pytest.approx((best_kw, min(expected)))


def test_the_rule_stores_what_a_shared_inverter_would_clip():
    battery = {**IDEAL, "capacity_kwh": 9, "max_charge_kw": 9, "max_discharge_kw": 9, "soc_min": 0, "soc_max": 1}
    solar = {"rated_kw": 5, "coupling": "dc", "inverter_kw": 2}
    site = parse_site({"battery": battery, "solar": solar, "tariff": {"buy": 1, "sell": 0}})
    calm = np.zeros(2)
    data = SiteData(3600 * np.arange(3.0), calm, calm + 3, calm + 1, calm, solar_kw=np.array([5.0, 0.0]))
    # Of a 3 kW load, 2 kW pass the inverter: from the sun, and then from the battery if there is one.
    year = Rule(site, data, calm[:, None]).year(np.array([0.0, 9.0]), np.array([0.0, 9.0]))
    assert year.reliability.ravel() == pytest.approx([2 / 6, 4 / 6])


def test_synthetic_data_has_sun_by_day():
    battery = {"capacity_kwh": 2, "max_charge_kw": 1, "max_discharge_kw": 1}
    site = parse_site({"battery": battery, "solar": {"rated_kw": 4}, "tariff": {"buy": 1, "sell": 0}})
    by_hour_kw = hourly_data(site, "household", 7, 0).solar_kw.reshape(7, 24).mean(axis=0)
    assert by_hour_kw[0] == pytest.approx(0, abs=1e-6)
    assert 0.1 < by_hour_kw[12] < 4


def test_more_turbines_bring_no_more_sun():
    study = load_study("farm-75mw", "expand", Expand)
    site = study.site().changed(solar={"rated_kw": 20_000.0})
    data = hourly_data(site, "utility", 28, 0)
    dark, sunny = (_farms(site, study.settings, each) for each in (replace(data, solar_kw=None), data))
    gains_kw = [without_warm_up(sunny[name].supply_kw - dark[name].supply_kw).mean() for name in dark]
    assert gains_kw == pytest.approx([data.solar_kw.mean()] * 2)
