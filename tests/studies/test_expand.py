import importlib.util

import numpy as np
import pytest

from sim.studies import hawks
from sim.studies.power_flow import Network

SHORT = 'extends = "farm-75mw-dear"\n[expand]\ndays = 56\npenalty_sweep = []\n'


@pytest.fixture
def without_extra(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name not in ("pandapower", "sklearn") and find(name))


@pytest.mark.usefixtures("without_extra")
def test_hawks_find_the_scans_battery_and_the_transformer_is_kept_cool(study):
    result = study("expand", SHORT + "shortfall_penalty = 3\nsurplus_price = 0.3")
    for name, scan_npv in result["scan_npv"].items():
        bare, best = result["scenarios"][name], result["scenarios"][f"{name}+battery"]
        assert best["npv"] > bare["npv"] + 0.02 * abs(bare["npv"])
        assert best["npv"] == pytest.approx(scan_npv, rel=0.005)
    assert result["all_wind"]["expanded"]["hot_spot_c"] > 140
    assert 115 < max(row["hot_spot_c"] for row in result["scenarios"].values()) <= 120.01
    assert 'pip install ".[studies]"' in result["power_flow"]["skipped"]


@pytest.mark.usefixtures("without_extra")
def test_training_without_the_extra_gives_the_install_command(windkeep):
    done = windkeep("study", "ann", "ieee39")
    assert done.returncode == 2
    assert 'pip install ".[studies]"' in done.stderr


def test_hawks_solve_a_shifted_sphere():
    assert pytest.approx(0.6965745) == hawks.LEVY_SIGMA
    found = hawks.minimise(lambda x: ((x - [0.3, 0.8]) ** 2).sum(axis=1), 2, 20, 100, seed=0)
    assert found.x == pytest.approx([0.3, 0.8], abs=0.005)
    assert (np.diff(found.history) <= 0).all()


@pytest.mark.parametrize(("case", "losses_mw"), [("case_ieee30", 17.5569), ("case39", 43.6411)])
def test_base_case_losses(case, losses_mw):
    assert Network(case).flow({})["losses_mw"] == pytest.approx(losses_mw, abs=1e-4)
