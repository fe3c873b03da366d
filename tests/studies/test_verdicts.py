"""What each study concludes, on cases small enough to work by hand."""

from importlib import import_module

import numpy as np
import pytest

from controller.config import InputError
from controller.report import Bars, Plot
from sim.studies.adequacy.system import Adequacy
from sim.studies.finance import Finance, cash_flows, measures
from sim.studies.size import dispatch
from sim.studies.size import run as sizing
from sim.studies.size.costs import Size
from sim.studies.study import load_study

KINDS = {"finance": (Finance, "finance"), "size": (Size, "size.run"), "adequacy": (Adequacy, "adequacy.run")}
CELLS = {"energy_kwh": 10, "power_kw": 5, "storage_per_kwh": 100, "saving_per_year": 200, "discount_rate": 0}
SITE = """
[site]\ntimezone = "UTC"
[turbine]\ncurve = "linear"\nrated_kw = 2\ncut_in_ms = 3\nrated_ms = 12\ncut_out_ms = 25
[planner]\nstep_minutes = 60\nhorizon_hours = 24\nsolver = "dp"
[data]\nseries = "days.csv"
[battery]\ncapacity_kwh = 12\nmax_charge_kw = 1\nmax_discharge_kw = 1\nsoc_min = 0\nsoc_max = 1
charge_efficiency = 1\ndischarge_efficiency = 1\nfade_per_cycle = 0\ncost_per_kwh = 100
[tariff]\nbuy = 0.2\nsell = 0
"""
RULE = '[size]\ndispatch = "self-consumption"\npopulation = 4\niterations = 1\n'
TEN_YEARS = "discount_rate = 0\nyears = 10\n"


def write_hours(path, header, rows):
    path.write_text(header + "".join(f"\n2025-01-{1 + h // 24:02}T{h % 24:02}:00Z,{x}" for h, x in enumerate(rows)))


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """Two days with a load of 1 kW, and 2 kW of wind until noon: 12 kWh to spare, then 12 kWh short."""
    write_hours(tmp_path / "days.csv", "time,wind_speed_ms,load_kw", (["13,1"] * 12 + ["1,1"] * 12) * 2)
    for module in (sizing, dispatch):
        monkeypatch.setattr(module, "map_jobs", lambda work, jobs, tick: [work(job) for job in jobs])

    def run(kind, text):
        (tmp_path / "study.toml").write_text(text)
        model, module = KINDS[kind]
        study = load_study(str(tmp_path / "study.toml"), kind, model)
        outcome = import_module(f"sim.studies.{module}").run(study, lambda *_: None).annotated(study.settings)
        assert outcome.blocks[0] == outcome.result["conclusion"]
        assert any(isinstance(block, Plot | Bars) for block in outcome.blocks)
        return outcome.result

    return run


@pytest.mark.parametrize(
    ("saving", "words"), [(200, ("pays back in 5.0 years", "gains 1,000")), (60, ("does not pay", "loses 400"))]
)
def test_finance_says_whether_it_pays(ask, saving, words):
    said = ask("finance", f"{SITE}[finance]\nenergy_kwh = 10\nsaving_per_year = {saving}\n{TEN_YEARS}")["conclusion"]
    assert all(each in said for each in words)


def test_new_cells_are_split_between_year_ends_and_their_life_left_is_credited():
    flows = cash_flows(Finance(**CELLS, years=4, life_years=2.5))
    assert flows["replacement"] == pytest.approx([0, 0, -500, -500, 0])
    assert flows["salvage"] == pytest.approx([0, 0, 0, 0, 400])


def test_the_npv_rises_with_the_life_and_never_jumps():
    case = CELLS | {"discount_rate": 0.05}
    steps = np.diff([measures(Finance(**case, life_years=life))["npv"] for life in np.arange(4, 17, 0.02)])
    assert -1e-4 < steps.min() <= steps.max() < 15


def test_the_saving_fades_and_new_cells_restore_it():
    flows = cash_flows(Finance(**CELLS, years=4, life_years=2, worn_saving=0.6))
    assert flows["saving"] == pytest.approx([0, 180, 140, 180, 140])


def test_the_battery_that_is_priced_is_the_one_backtested(ask):
    site = SITE.replace("fade_per_cycle = 0", "fade_per_cycle = 0\ncalendar_fade_per_year = 0.03")
    priced = ask("finance", site + "[finance]\nenergy_kwh = 2\npower_kw = 0.1")
    small = site.replace("capacity_kwh = 12", "capacity_kwh = 2").replace("charge_kw = 1", "charge_kw = 0.1")
    assert priced["npv"] == pytest.approx(ask("finance", small)["npv"])
    assert 0 < priced["saving_per_year"] < 1.21 * 0.2 * 365
    bound_by_energy = ask("finance", site + "[finance]\nenergy_kwh = 2")
    # At most 2 kWh on each of two evenings, at 0.2.
    assert 50 < bound_by_energy["saving_per_year"] < 2.01 * 0.2 * 365
    assert bound_by_energy["worn_saving"] == pytest.approx(0.7, abs=0.11)
    assert bound_by_energy["npv"] < bound_by_energy["npv_without_fade"]


def test_no_price_and_another_batterys_backtest_are_refused(ask):
    with pytest.raises(InputError, match="has no price"):
        ask("finance", SITE.replace("cost_per_kwh = 100", "") + "[finance]\nsaving_per_year = 1")
    with pytest.raises(InputError, match="another battery's saving"):
        ask("finance", SITE + '[finance]\nenergy_kwh = 1\nbacktest_file = "days.csv"')


def test_finance_takes_the_size_tables_assumptions_unless_it_has_its_own(ask):
    text = f"{SITE}[size]\n{TEN_YEARS}cost_per_kw = 300\nmaintenance = 0.1\n[finance]\nsaving_per_year = 200\n"
    assert ask("finance", text)["npv"] == pytest.approx(2000 - 1500 - 150)
    assert ask("finance", text + "conversion_per_kw = 0")["npv"] == pytest.approx(2000 - 1200 - 120)


def test_size_buys_what_the_measured_day_can_fill_at_the_finance_tables_prices(ask):
    # 12 kWh a day at 0.2 is 876 a year; 12 kWh at 50 over ten years is 60.
    result = ask("size", f"{SITE}{RULE}[finance]\nstorage_per_kwh = 50\n{TEN_YEARS}")
    assert (result["wind_method"], result["energy_kwh"]) == ("measured", pytest.approx(12))
    assert (result["annual_cost"], result["annual_cost_without_battery"]) == pytest.approx((60, 876))
    assert result["conclusion"].startswith("Buy a battery of 12 kWh")
    assert "saves 816 " in result["conclusion"]


def test_size_buys_nothing_just_above_the_break_even_price(ask):
    # A kWh saves 73 a year, so 730 in ten.
    for price, opening in ((720, "Buy a battery"), (740, "Buy nothing")):
        assert ask("size", f"{SITE}{RULE}{TEN_YEARS}[finance]\nstorage_per_kwh = {price}")["conclusion"].startswith(
            opening
        )


@pytest.mark.parametrize("method", [RULE, "[size]\nsizes = 2\n"])
def test_size_bills_demand_as_the_tariff_does(ask, method):
    # The mean of the four highest daily peaks, of which two are 1 kW.
    result = ask("size", f"{SITE}demand_charge_per_kw = 10\ndemand_days = 4\n{method}")
    assert result["annual_cost_without_battery"] == pytest.approx(876 + 12 * 10 * 0.5)


def test_farms_with_one_file_are_as_one_farm(ask, tmp_path):
    write_hours(tmp_path / "wind.csv", "time,wind_speed_ms", 7 + 6 * np.sin(np.arange(200) / 9))
    write_hours(tmp_path / "load.csv", "time,load_kw", [4000] * 24)
    text = '[adequacy]\nunits = [{ mw = 5, mttf_h = 9, mttr_h = 1 }]\nload = "load.csv"\nyears = 2\nwind_share = 2\n'
    farm = '{ wind = "wind.csv" },'
    one, three = (ask("adequacy", f"{text}farms = [{farm * count}]") for count in (1, 3))
    assert three["loee_mwh"] == pytest.approx(one["loee_mwh"], rel=0.01)
    assert three["persistence"] > 0.95
    assert "against 2.4 hours with generators alone" in three["conclusion"]
    apart = ask("adequacy", f"{text}farms = [{farm * 3}]\ncorrelation = 0\npersistence = 0")
    assert (apart["loee_mwh"] < 0.9 * one["loee_mwh"], apart["persistence"]) == (True, 0)
