"""What a new user meets first: the help, the manual's examples and the warnings."""

import datetime as dt
import re
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

from controller.config import load_site
from hil.broker import free_port
from hil.demo import _LoadMeters, stage
from hil.scenario import load_scenario, needs_own_hardware
from hil.stimuli import RigFile
from sim.advise import inputs
from sim.advise.year import year_edges_s
from sim.plant import Plant
from tests.processes import WINDKEEP, running


@pytest.mark.parametrize("command", [["check"], ["study"], ["study", "size"]])
def test_a_flag_is_not_shown_to_take_a_value(windkeep, command):
    text = windkeep(*command, "--help").stdout
    assert "Show this message" in text
    assert "bool" not in text.lower()


def test_the_manuals_rig_can_run_the_manuals_scenarios(tmp_path):
    scenario, *_, rig = re.findall(r"```toml\n(.*?)```", (Path(__file__).parents[2] / "docs/hil.md").read_text(), re.S)
    (tmp_path / "own.toml").write_text(scenario)
    offered = set(RigFile.model_validate(tomllib.loads(rig)).stimuli)
    for name in (str(tmp_path / "own.toml"), "grid-loss", "silent-inverter"):
        script = load_scenario(name, None).script
        assert not needs_own_hardware(script)
        assert {each for event in script.events for each in event.stimuli} <= offered


def test_the_plant_says_that_its_broker_is_missing(tmp_path):
    (site := tmp_path / "site.toml").write_text(
        f'extends = "demo"\nmqtt.port = {free_port()}\ndevices.inverter.port = {free_port()}\n'
    )
    with running(*WINDKEEP, "plant", site, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as plant:
        plant.stdout.readline()
        plant.terminate()
        log = plant.stderr.read()
    assert re.search("Not serving turbine: cannot reach the broker .* --broker", log)
    assert "Serving turbine" not in log


def test_advise_says_which_currency_it_assumes(tmp_path):
    def notes_on(tables):
        inputs.offer("mine", tables, {"currency": "GBP"}, year_edges_s(dt.UTC), notes := [])
        return " ".join(notes)

    (path := tmp_path / "mine.toml").write_text("tariff.buy = 0.3\n")
    assert "taken as GBP" in notes_on(inputs.tariff_file(str(path)))
    path.write_text('tariff.buy = 0.3\nsite.currency = "GBP"\n')
    assert notes_on(inputs.tariff_file(str(path))) == notes_on(inputs.flat_tariff("0.3", 0)) == ""


def test_the_demo_meters_each_flexible_load():
    site = load_site("hybrid")
    surroundings, start_s = stage(site)
    meters = _LoadMeters(plant := Plant(site, surroundings, start_s))
    name, load = next((name, load) for name, load in plant.loads.items() if load.ready)
    plant.advance(start_s + 90)
    load.told_kw = load.config.power_kw
    plant.advance(start_s + 180)
    mean_kw = meters.mean_kw(start_s + 60.0 * np.arange(4))
    assert mean_kw[name] / load.config.power_kw == pytest.approx([0, 0.5, 1])
