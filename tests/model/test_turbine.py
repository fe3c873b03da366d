import numpy as np
import pytest

from controller.config import load_site
from controller.model.turbine import hub_speed_ms, power_kw
from tests.builders import make_site


def test_linear_ramp_standby_and_cut_out():
    turbine = make_site(turbine={"standby_kw": 0.02, "count": 2}).turbine
    assert power_kw(turbine, np.array([0, 2.9, 7.5, 12, 24.9, 25])) == pytest.approx([-0.04, -0.04, 2, 4, 4, -0.04])


def test_cubic_matches_the_papers_turbine():
    turbine = load_site("bhubaneswar-summer-flat").turbine
    watts = 1000 * power_kw(turbine, np.array([1.9, 4, 5.935, 11, 12.1]))
    assert watts == pytest.approx([0, 7.1745 * 64, 1500, 1500, 0], rel=1e-3)


def test_table_is_interpolated_and_held_until_cut_out():
    turbine = make_site(turbine={"curve": "table", "table": [[1, -0.01], [3, 0], [5, 1], [15, 2.5]]}).turbine
    assert power_kw(turbine, np.array([0, 4, 20, 26])) == pytest.approx([-0.01, 0.5, 2.5, 0])
    assert turbine.peak_kw == 2.5


def test_hub_height_follows_the_power_law():
    turbine = make_site(turbine={"hub_height_m": 80, "measurement_height_m": 10, "shear_exponent": 1 / 3}).turbine
    assert hub_speed_ms(turbine, 5.0) == pytest.approx(10.0)
    assert hub_speed_ms(turbine, 5.0, height_m=80) == 5.0
