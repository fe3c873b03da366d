import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config import load_site
from controller.model import ageing
from controller.model.battery import lead_acid_terminals, power_range_kw, power_to_reach_kw, soc_after
from tests.builders import make_site

LEAD_ACID = load_site("bhubaneswar-summer-flat").battery


def battery(**keys):
    return make_site(battery=keys).battery


def test_efficiencies_and_health_set_the_soc():
    worn = battery(charge_efficiency=0.9, discharge_efficiency=0.8, soh=0.8)
    assert soc_after(worn, 0.5, np.array([-2.0, 0, 2.0]), 0.5) == pytest.approx([0.6125, 0.5, 0.34375])


@given(st.sampled_from([battery(soh=0.85), LEAD_ACID]), st.floats(0, 1), st.floats(0, 1), st.floats(0.01, 2))
def test_power_to_reach_is_the_inverse(config, soc, target, hours):
    assert soc_after(config, soc, power_to_reach_kw(config, soc, target, hours), hours) == pytest.approx(
        target, abs=1e-9
    )


def test_lead_acid_voltages_match_the_paper():
    volts, amps = lead_acid_terminals(LEAD_ACID, 0.5, np.array([-1.176, 0.9256]))
    assert volts == pytest.approx([29.40, 23.14])
    assert amps == pytest.approx([-40, 40])
    # 40 A for an hour is a tenth of 400 Ah.
    assert power_to_reach_kw(LEAD_ACID, np.array([0.45, 0.55]), np.array([0.55, 0.45]), 1.0) == pytest.approx(
        [-1.176, 0.9256]
    )


@pytest.mark.parametrize(
    ("name", "per_kwh"), [("bhubaneswar-summer-flat", 9.43), ("bhubaneswar-summer-flat-cheap", 0.98)]
)
def test_both_readings_of_the_papers_battery_cost(name, per_kwh):
    assert ageing.wear_per_kwh(load_site(name).battery) == pytest.approx(per_kwh, abs=0.005)


def test_only_discharging_fades():
    assert ageing.fade(battery(), np.array([0.9, 0.4]), np.array([0.4, 0.9]), 1.0) == pytest.approx([2e-5, 0])


def test_c_rate_fade_matches_the_expansion_paper():
    config = battery(fade_per_cycle=3.57e-5, c_rate_coefficient=0.465)
    assert ageing.fade(config, 1.0, 0.0, 1.0) == pytest.approx(5.68e-5, rel=1e-3)


def test_the_c_rate_is_of_the_capacity_when_new():
    config = battery(fade_per_cycle=1e-4, c_rate_coefficient=1, soh=0.8)
    assert ageing.fade(config, 1.0, 0.0, 1.0) == pytest.approx(1e-4 * np.exp(0.8))


def test_deep_discharge_fades_more():
    config = battery(fade_per_cycle=1e-4, depth_exponent=2, soc_max=1)
    assert ageing.fade(config, np.array([1, 0.5]), np.array([0.5, 0]), 1.0) == pytest.approx([0.25e-4, 0.75e-4])


def test_calendar_fade_rises_with_soc():
    config, soc = battery(calendar_fade_per_year=0.02, calendar_soc_slope=1), np.array([0, 0.5, 1])
    assert ageing.fade(config, soc, soc, 8760.0) == pytest.approx([0.01, 0.02, 0.03])
    assert ageing.fade(config, 0.0, 1.0, 8760.0) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("keys", "net_kw", "expected"),
    [
        ({"max_charge_kw": 2}, 1, (-2, 3)),
        ({"soh": 0.7}, 1, (0, 0)),
        ({"charge_from_grid": False}, 1, (0, 3)),
        ({"charge_from_grid": False}, -1, (-1, 3)),
        ({"export_to_grid": False}, 1, (-3, 1)),
        ({"export_to_grid": False}, -1, (-3, 0)),
    ],
)
def test_power_range(keys, net_kw, expected):
    assert power_range_kw(battery(**keys), net_kw) == expected
