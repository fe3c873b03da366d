from dataclasses import replace
from math import inf, nan

import numpy as np
import pytest

from controller.config import InputError, load_site
from controller.forecast import Outlook
from controller.planning import make_plan

ONES = np.ones(4)
OUTLOOK = Outlook(3600.0 * np.arange(5), 4, ONES[:, None], 2 * ONES[:, None], 0.3 * ONES, 0.1 * ONES, 0 * ONES)


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, value) for name in ("soc", "end_soc") for value in (50, -0.1, nan, inf)]
    + [("peak_kw", value) for value in (-1, nan, inf)],
)
def test_an_impossible_argument_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name}: should be"):
        make_plan(load_site("bench"), OUTLOOK, **{"soc": 0.5, name: value})


@pytest.mark.parametrize("name", ["edges_s", "wind_kw", "load_kw", "buy", "sell", "persistence"])
@pytest.mark.parametrize("value", [nan, inf])
def test_an_outlook_must_be_finite(name, value):
    values = getattr(OUTLOOK, name).copy()
    values[2] = value
    with pytest.raises(InputError, match=f"outlook.{name}: .* slot 2"):
        make_plan(load_site("bench"), replace(OUTLOOK, **{name: values}), 0.5)


@pytest.mark.parametrize("soc", [0, 1])
def test_empty_and_full_are_planned(soc):
    assert np.isfinite(make_plan(load_site("bench"), OUTLOOK, soc, end_soc=soc).cost.total)
