import numpy as np
import pytest

from controller.config import InputError
from sim.studies.adequacy.nataf import mixing_matrix, normal_correlation, speed_correlation
from sim.studies.storage import bounded_sums
from sim.studies.wind import Climate

FARMS = Climate(3, 7.5), Climate(2, 7)
SHORT = "years = 120\nsweep_years = 20\ncorrelation_sweep = []\nstorage_sweep_mwh = []\nwind_share_sweep = []\n"


def agrees(simulated, exact):
    return all(abs(simulated[key] - exact[key]) < 3 * simulated[f"{key}_se"] for key in ("lole_h", "loee_mwh"))


@pytest.mark.parametrize(("peak_mw", "lole_h", "loee_mwh"), [(2850, 9.3942, 1176.3), (3150, 53.2002, 7991.9)])
def test_the_reliability_test_system(study, peak_mw, lole_h, loee_mwh):
    result = study("adequacy", f'extends = "rts79"\n[adequacy]\npeak_mw = {peak_mw}\nyears = 250')
    assert (round(result["lole_h"], 4), round(result["loee_mwh"], 1)) == (lole_h, loee_mwh)
    assert agrees(result["monte_carlo"], result)


def test_wind_and_then_storage_lower_the_risk(study):
    result = study("adequacy", f'extends = "rts79-wind"\n[adequacy]\n{SHORT}')
    bare, stored = result["monte_carlo_without_storage"], result["monte_carlo"]
    assert agrees(bare, result["exact_without_storage"])
    assert stored["loee_mwh"] < bare["loee_mwh"] < 7991
    assert sum(stored["soc_hours"]) == pytest.approx(8736)
    assert stored["soc_hours"][:2] == [0, 0]


def test_a_users_load_and_one_generator_by_hand(study, tmp_path):
    (tmp_path / "load.csv").write_text(
        "time,load_kw\n" + "".join(f"2025-01-01T{hour:02}:00Z,4000\n" for hour in range(24))
    )
    text = "[adequacy]\nunits = [{ mw = 5, mttf_h = 9, mttr_h = 1 }]\nyears = 500"
    result = study("adequacy", text, "--load", tmp_path / "load.csv")
    assert (result["lole_h"], result["loee_mwh"]) == pytest.approx((2.4, 9.6))
    assert agrees(result["monte_carlo"], result)
    assert study("adequacy", text, "--load", tmp_path / "load.csv") == result


def test_nataf_values():
    normal = [normal_correlation(*FARMS, wanted) for wanted in (0.5, 0.8, 0.95)]
    assert normal == pytest.approx([0.505874, 0.807233, 0.957236], abs=2e-6)
    assert speed_correlation(*FARMS, 1.0) == pytest.approx(0.992850, abs=2e-6)


def test_drawn_speeds_have_the_wanted_correlation():
    scores = np.random.default_rng(0).standard_normal((400_000, 2)) @ mixing_matrix(FARMS, 0.8)
    speeds = [farm.speeds_ms(column) for farm, column in zip(FARMS, scores.T, strict=True)]
    assert np.corrcoef(speeds)[0, 1] == pytest.approx(0.8, abs=0.002)


@pytest.mark.parametrize(("farms", "wanted", "text"), [(FARMS, 0.999, "0.9928|0.9929"), (FARMS * 2, -0.9, "at once")])
def test_impossible_correlations_are_refused(farms, wanted, text):
    with pytest.raises(InputError, match=text):
        mixing_matrix(farms, wanted)


def test_bounded_sums_match_a_plain_loop():
    steps, levels = np.random.default_rng(0).normal(0, 1, (301, 3)), [np.full(3, 4.0)]
    for step in steps:
        levels.append(np.clip(levels[-1] + step, 1, 4))
    assert bounded_sums(4.0, steps, 1.0, 4.0) == pytest.approx(np.array(levels))
