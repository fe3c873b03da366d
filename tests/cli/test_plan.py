import json

import pytest

from controller.config.base import bundled_names


def test_json_is_one_object_whose_slots_add_up(windkeep):
    result = json.loads(windkeep("plan", "bhubaneswar-winter-tou-cheap", "--end-soc", 0.5, "--json").stdout)
    slots = result["slots"]
    assert (len(slots), slots[0]["time"], result["solver"]) == (24, "2025-01-05T18:30:00Z", "aro")
    assert slots[-1]["soc"] >= 0.5 - 1e-6
    assert result["aro"]["cost_after"] <= result["aro"]["cost_before"]
    energy = sum(s["grid_kw"] * (s["buy_price"] if s["grid_kw"] > 0 else s["sell_price"]) for s in slots)
    assert result["cost"]["energy"] == pytest.approx(energy)
    assert all(s["grid_kw"] == pytest.approx(s["load_kw"] - s["wind_kw"] - s["battery_kw"]) for s in slots)


@pytest.mark.parametrize("site", bundled_names("sites"))
def test_every_bundled_site_gives_a_table(windkeep, site):
    result = windkeep("plan", site, "--solver", "dp")
    assert result.returncode == 0
    assert "SOC" in result.stdout
    assert "Solved by dp" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plan", "dmo"], "did you mean 'demo'?"),
        (["plan", "demo", "--forecast", "absent.csv"], "absent.csv: cannot be read"),
        (["plan", "demo", "--soc", "50"], "--soc"),
        (["plan", "demo", "--soc", "nan"], "--soc"),
        (["run", "demo", "--clock", "soon"], "--clock: 'soon'"),
    ],
)
def test_bad_input_exits_2_with_a_message(windkeep, arguments, message):
    result = windkeep(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_help_lists_the_commands_of_every_package(windkeep):
    assert {"run", "plan", "demo", "plant"} <= set(windkeep("--help").stdout.split())
