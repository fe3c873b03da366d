"""The worked examples of IEC 60076-7."""

from dataclasses import replace

import numpy as np
import pytest

from sim.studies.transformer import COOLING, ageing_rate, hot_spot_c

# Annex C, every 3 minutes.
AMBIENT_C = """30.3 29.9 29.8 29.5 29.6 29.5 29.5 28.9 29.0 28.6 28.0 28.7 27.8 28.1 27.9 27.1 26.9 26.7 27.2 26.7 26.9
26.5 26.2 26.3 25.4 25.6 25.3 24.8 24.5 24.3 24.1 24.3 24.1 23.4 23.6 23.8 23.1 23.3 23.1 22.3 22.2"""
LOAD = """0.81 0.87 0.88 0.86 0.90 0.92 0.95 0.96 0.97 1.00 1.70 1.70 1.73 1.72 1.69 1.68 1.71 1.69 1.67 1.68 1.63
1.59 1.53 1.49 1.41 1.38 1.32 1.28 1.21 1.19 0.87 0.88 0.87 0.86 0.85 0.87 0.83 0.86 0.85 0.82 0.86"""
HOT_SPOT_C = """90.5 91.6 92.7 93.2 94.3 95.6 97.2 98.6 100.0 101.6 118.6 132.1 143.5 152.4 158.8 163.6 168.2 171.5
173.6 175.7 176.1 175.6 173.8 171.5 167.8 164.3 160.1 156.0 151.1 146.8 136.9 129.1 122.8 117.5 113.1 110.0 106.6
104.5 102.6 100.4 99.3"""


def test_annex_c_hot_spots_and_loss_of_life():
    ambient, load, published = (np.array(text.split(), dtype=float) for text in (AMBIENT_C, LOAD, HOT_SPOT_C))
    model = replace(COOLING["ONAF"], loss_ratio=8, oil_rise_k=45, hot_spot_rise_k=35)
    states = [model.targets(load[0], ambient[0])]
    for k, ambient_c in zip(load[1:], ambient[1:], strict=True):
        states.append(model.step(states[-1], k, ambient_c, 3, exact=False))
    hot_spot = hot_spot_c(np.array(states).T)
    assert hot_spot == pytest.approx(published, abs=0.06)
    lost_min = 3 * ageing_rate(hot_spot[1:], upgraded_paper=True).cumsum()
    assert lost_min[[9, 14, 19, 29, 39]] == pytest.approx([14, 875, 4754, 8800, 8851], abs=1)


def test_annex_e_overload():
    model = COOLING["OF"]
    state = model.step(model.targets(0.8, 20.0), 1.4, 20.0, 30)
    assert (state[0], hot_spot_c(state)) == pytest.approx((76.7, 114.2), abs=0.05)


def test_ordinary_paper_ages_twice_as_fast_for_each_6_k():
    assert ageing_rate(np.array([92, 98, 104]), upgraded_paper=False) == pytest.approx([0.5, 1, 2])


@pytest.mark.parametrize("cooling", COOLING)
def test_the_most_load_ends_the_hour_at_a_limit(cooling):
    model, rng = COOLING[cooling], np.random.default_rng(0)
    ambient_c = rng.uniform(-10, 35, 50)
    state = model.targets(rng.uniform(0, 1, 50), ambient_c)
    after = model.step(state, model.most_load(state, ambient_c, 60, (105, 120), 3), ambient_c, 60)
    over_k = np.maximum(after[0] - 105, hot_spot_c(after) - 120)
    assert over_k.max() < 1e-9
    assert over_k.min() > -0.1
