"""What `ann` concludes of the bill, on synthetic cases worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from controller.config.network import DISPATCH_INPUTS, Layer, Network
from sim.studies.ann.bill import compare, conclusion, held_out
from sim.studies.ann.networks import School
from tests.builders import IDEAL, make_data, make_site

SITE = make_site(battery={**IDEAL, "soc_min": 0, "soc_max": 1, "calendar_fade_per_year": 0})


def steady(kw):
    layers = [Layer(weights=[[0]] * 3, biases=[kw])]
    return Network(purpose="test", inputs=DISPATCH_INPUTS, low=[-1] * 3, high=[1] * 3, output_scale=1, layers=layers)


def test_the_planner_buys_cheap_and_networks_blind_to_price_do_not():
    # 1 kW for 12 h at 0.1 and 12 h at 0.3 costs 4.8, and charge is worth the mean, 0.2.
    day = make_data(load=1, buy=np.repeat([0.1, 0.3], 12), sell=0)
    bill = compare(SITE, [day, day], {"levelling": steady(1), "shaving": steady(0)})
    rows = bill["strategies"]
    assert rows["no_battery"]["cost"] == pytest.approx(2 * 4.8)
    # It spends 5 kWh worth 1.0 on saving 0.5.
    assert rows["levelling"]["saving"] == pytest.approx(2 * -0.5)
    # It buys 5 kWh for 0.5, saves 3.0 with 10, and pays 1.0 for the 5 that it began with.
    assert rows["planner"]["saving"] == pytest.approx(2 * 1.5, abs=0.01)
    assert conclusion(bill).startswith("The planner beats both networks on the bill: over 2 unseen weeks")
    assert conclusion(bill).endswith("the better network (shaving) saves nothing.")


def test_wear_is_paid_for():
    site = SITE.changed(battery={"fade_per_cycle": 0.0001, "soh_min": 0.7, "c_rate_coefficient": 0.0})
    row = compare(site, [make_data(load=1, slots=24)], {"levelling": steady(1)})["strategies"]["levelling"]
    assert row["wear"] > 0.1
    assert row["cost"] == pytest.approx(19 * 0.25 + row["wear"] + row["charge_used"], abs=0.01)


@pytest.mark.parametrize(
    ("planner", "network", "opening", "ending"),
    [(1, 2, "A network beats", "saves 2 EUR."), (2, 2, "The better network ties", "saves 2 EUR."),
     (0, -3, "The planner beats", "loses 3 EUR.")],
)  # fmt: skip
def test_the_verdict_follows_the_figures(planner, network, opening, ending):
    savings = {"no_battery": 0, "planner": planner, "levelling": network, "shaving": -9}
    rows = {name: {"saving": saving, "cost": 10 - saving} for name, saving in savings.items()}
    said = conclusion({"weeks": 1, "currency": "EUR", "strategies": rows})
    assert said.startswith(opening)
    assert said.endswith(ending)


def test_bills_are_compared_on_unseen_weeks_only_even_after_a_gap():
    week = np.concatenate([np.full(30, -1), np.repeat(np.arange(52), 168)])
    data = replace(make_data(load=week), skipped=week < 0)
    unseen = School(SITE, np.zeros((168, 52)), {}, 0.8, 0).unseen
    assert [each.load_kw.tolist() for each in held_out(data, unseen)] == [[n] * 168 for n in (11, 23, 35, 47)]
