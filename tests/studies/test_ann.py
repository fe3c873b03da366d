import json

import numpy as np
import pytest
from scipy import optimize
from sklearn.neural_network import MLPRegressor

from controller.config.network import DISPATCH_INPUTS, Layer, Network
from controller.model.network import predict
from sim.backtest import run_backtest
from sim.studies.ann.exact import Levelling, least_peak_kw, least_size_kwh
from tests.builders import IDEAL, make_data, make_site

SITE = make_site(battery={**IDEAL, "soc_min": 0, "soc_max": 1})


def network(**keys):
    tables = {"purpose": "test", "inputs": DISPATCH_INPUTS, "low": [-1] * 3, "high": [1] * 3, "output_scale": 1}
    return Network(**tables | keys)


@pytest.mark.filterwarnings("ignore")
def test_numpy_gives_what_scikit_learn_gives():
    inputs = np.random.default_rng(0).uniform(-1, 1, (50, 3))
    model = MLPRegressor(hidden_layer_sizes=(5, 5, 5), activation="tanh", max_iter=5, random_state=0)
    model.fit(inputs, inputs.prod(axis=1))
    layers = [
        Layer(weights=w.tolist(), biases=b.tolist()) for w, b in zip(model.coefs_, model.intercepts_, strict=True)
    ]
    assert predict(network(layers=layers), inputs) == pytest.approx(model.predict(inputs))


def test_levelling_matches_a_quadratic_programme():
    net_kw = np.random.default_rng(0).normal(1, 3, 24)
    stored = optimize.LinearConstraint(np.tri(24), -5, [5] * 23 + [0])
    best = optimize.minimize(
        lambda kw: ((net_kw - kw) ** 2).sum(), np.zeros(24), bounds=[(-3, 3)] * 24, constraints=stored
    )
    assert ((net_kw - Levelling(SITE, net_kw).course_kw()) ** 2).sum() == pytest.approx(best.fun, rel=1e-3)


def test_least_peak_and_size_by_hand():
    net_kw = np.full((5, 1), 4.0)
    assert least_peak_kw(SITE, net_kw, 0.5) == pytest.approx([3])
    assert least_size_kwh(SITE, net_kw, 2, np.array([0.5])) == pytest.approx([20])


def test_a_wild_network_stays_behind_the_guard(tmp_path):
    wild = network(layers=[Layer(weights=[[0]] * 3, biases=[-500])])
    (tmp_path / "wild.json").write_text(wild.model_dump_json())
    site = make_site(control={"network_file": str(tmp_path / "wild.json")})
    run = run_backtest(site, make_data(load=1, slots=24), ["network"]).runs["network"]
    assert run.battery_kw.min() == pytest.approx(-3)
    assert run.soc.max() == pytest.approx(site.battery.soc_max, abs=1e-6)


def test_trained_networks_help_on_unseen_weeks_and_are_saved(study, windkeep, tmp_path):
    result = study("ann", 'extends = "ieee39"\n[ann]\ndays = 56', "--weights", tmp_path)
    levelling = result["levelling"]
    assert levelling["exact"] < levelling["network"] < levelling["no_battery"]
    assert result["sizing"]["r2"] > 0.5
    saved = json.loads((tmp_path / "levelling.json").read_text())
    assert [len(layer["biases"]) for layer in saved["layers"]] == [5, 5, 5, 1]
    refused = windkeep("run", "demo", "--network", tmp_path / "sizing.json")
    assert "not for dispatch" in refused.stderr
