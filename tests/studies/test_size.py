import numpy as np
import pytest
from scipy import stats

from controller.config import InputError
from sim.studies.wind import Climate, fit_climate, normal_scores

SHORT = 'extends = "wind-2mw"\n[size]\ndays = 14\nscenarios = 4\n'


def test_the_papers_factors_and_every_optimiser_against_the_scan(study):
    result = study("size", SHORT)
    assert result["wind"]["capacity_factor"] == pytest.approx(0.440780, abs=2e-6)
    assert result["capital_recovery_factor"] == pytest.approx(0.101852, abs=1e-6)
    scan = result["optimisers"].pop("scan")
    assert len({each["evaluations"] for each in result["optimisers"].values()}) == 1
    assert [each["annual_cost"] for each in result["optimisers"].values()] == pytest.approx(
        [scan["annual_cost"]] * 4, rel=0.02
    )
    assert result["reliability"] >= 0.75
    assert result["deterministic"]["annual_cost"] < result["annual_cost"]
    assert all(row["low"] < row["annual_cost"] < row["high"] for row in result["curve"][1:])


def test_no_battery_is_an_answer(study):
    result = study("size", SHORT + "min_reliability = 0\n[battery]\ncost_per_kwh = 50000")
    assert (result["energy_kwh"], result["power_kw"]) == (0, 0)
    assert result["annual_cost"] == result["annual_cost_without_battery"]


def test_an_unreachable_floor_is_said(study):
    assert not study("size", SHORT + "min_reliability = 1\nmax_kwh = 10")["meets_reliability"]


def test_a_users_site_is_sized_by_the_controller(study):
    text = 'extends = "hilltop"\n[battery]\ncost_per_kwh = 5\n[size]\ndays = 7\nsizes = 2\ncost_per_kw = 0'
    result = study("size", text)
    assert result["dispatch"] == "controller"
    assert result["annual_cost"] < result["annual_cost_without_battery"]


def test_the_weibull_fit_matches_scipy_and_finds_the_persistence():
    speeds = Climate(2.3, 8).speeds_ms(normal_scores((5000,), 0.8, np.random.default_rng(0)))
    shape, _, scale = stats.weibull_min.fit(speeds, floc=0)
    fitted = fit_climate(speeds)
    assert fitted[:2] == pytest.approx((shape, scale), rel=1e-4)
    assert fitted.persistence == pytest.approx(0.8, abs=0.03)
    with pytest.raises(InputError, match="varying wind"):
        fit_climate(np.full(100, 5.0))
