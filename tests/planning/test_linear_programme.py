"""The builder of linear programmes, against SciPy's and on cases worked by hand."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

from controller.planning.linear_programme import LinearProgramme, SolverError, Sum


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_cost_and_duals_agree_with_scipy_in_any_unit(unit):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(15, 60)) * (rng.random((15, 60)) < 0.3)
    high, cost = rng.uniform(0.1, 9, 60), rng.normal(size=60)
    wanted, programme = matrix @ (high * rng.random(60)), LinearProgramme(unit)
    x = programme.variables(60, high=high, cost=unit * cost)
    # In two halves, since terms for the same place must add up.
    programme.require(15, *[Sum(x[:, None], matrix.T / 2)] * 2, low=wanted, high=wanted)
    found = programme.solve({})
    exact = linprog(cost, A_eq=matrix, b_eq=wanted, bounds=np.column_stack([0 * high, high]))
    assert np.r_[found.cost, found.duals] / unit == pytest.approx([exact.fun, *exact.eqlin.marginals])


def test_whole_variables():
    programme = LinearProgramme(1.0)
    x = programme.variables(2, cost=np.array([-3.0, -1.0]))
    programme.require(1, Sum(x, np.array([2.0, 1.0])), high=5.0)
    programme.make_whole(x)
    assert programme.solve({}).x == pytest.approx([2, 1])


@pytest.mark.parametrize(("high", "cost", "status"), [(1.0, 1.0, "Infeasible"), (np.inf, -1.0, "[Uu]nbounded")])
def test_a_failure_is_reported(high, cost, status):
    programme = LinearProgramme(1.0)
    programme.require(1, Sum(programme.variables(1, high=high, cost=cost)), low=2.0)
    with pytest.raises(SolverError, match=status):
        programme.solve({})


def test_a_plan_without_flexible_loads_does_not_load_highs():
    code = """
import sys
from controller.forecast import Outlook
from controller.planning import make_plan
from tests.builders import make_site, random_data
make_plan(make_site(), Outlook.certain(make_site(), random_data(0, 24)), 0.5)
print("highspy" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
