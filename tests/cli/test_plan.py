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


def sunny_plan(windkeep, tmp_path, days, *arguments):
    rows = [
        f"2026-{1 + day // 31:02}-{1 + day % 31:02}T{hour:02}:00Z,{2 * (hour == 12)},1"
        for day in range(days)
        for hour in (0, 6, 12, 18)
    ]
    (tmp_path / "days.csv").write_text("\n".join(["time,solar_kw,load_kw", *rows]))
    battery = "[battery]\ncapacity_kwh = 5\nmax_charge_kw = 2\nmax_discharge_kw = 2"
    (tmp_path / "site.toml").write_text(f"{battery}\n[solar]\nrated_kw = 3\n[tariff]\nbuy = 0.3\nsell = 0")
    result = windkeep("plan", tmp_path / "site.toml", "--data", tmp_path / "days.csv", "--solver", "dp", *arguments)
    assert result.returncode == 0, result.stderr
    return [line.split() for line in result.stdout.splitlines()]


def test_the_table_shows_the_sources_that_the_site_has(windkeep, tmp_path):
    lines = sunny_plan(windkeep, tmp_path, 1)
    assert lines[-6][:5] == ["Start", "Buy", "Sell", "Solar", "Load"]
    assert [line[5] for line in lines[-4:]] == ["0.00", "0.00", "2.00", "0.00"]


def test_a_long_plan_is_shown_by_day_and_month(windkeep, tmp_path):
    lines = sunny_plan(windkeep, tmp_path, 40, "--report", tmp_path / "plan.html")
    assert lines[-2][:3] == ["2026-02-09", "12.0", "24.0"]
    assert lines[-1][:3] == ["Total", "480.0", "960.0"]
    assert "2026-01, Solar: 372.00" in (tmp_path / "plan.html").read_text()
