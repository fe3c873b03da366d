import json
import socket
import tomllib
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from controller.devices.device import FieldDevice
from hil.explore.draw import draw, features_of
from hil.explore.explorer import Explorer, Outcome, in_parallel, targets
from hil.explore.sites import SITE_FEATURES
from hil.explore.timelines import TIMELINE_FEATURES
from hil.explore.toml_text import toml_text
from hil.invariants.table import Breach
from hil.scenario import parse_scenario

CI_SEEDS = range(150)
OWN_SITE = """
extends = "hybrid"
control = { period_s = 5 }
planner = { horizon_hours = 1, solver = "dp" }
mqtt = { host = "127.0.0.1", port = 9 }
feeds.prices = { url = "http://127.0.0.1:9/prices.csv", buy = { fee = 0.1 } }

[devices.receiver]
protocol = "http"
url = "http://127.0.0.1:9"
points.import_limit_kw = { url = "/limit" }
"""


@pytest.fixture
def overdriven(monkeypatch):
    """A controller that asks a fifth too much of the battery."""
    write = FieldDevice.write

    async def too_much(self, setpoint):
        await write(self, replace(setpoint, battery_kw=1.2 * setpoint.battery_kw))

    monkeypatch.setattr(FieldDevice, "write", too_much)


def test_the_fixed_seeds_break_no_invariant():
    outcomes = map(Explorer().run, CI_SEEDS)
    assert [f"seed {outcome.seed}: {breach}" for outcome in outcomes for breach in outcome.breaches] == []


@pytest.mark.parametrize("path", sorted((Path(__file__).parent / "found").glob("*.toml")), ids=lambda path: path.stem)
def test_a_fault_that_exploring_found_stays_mended(windkeep, path):
    result = windkeep("hil", path)
    assert result.stdout.startswith("PASS"), result.stdout


def test_the_fixed_seeds_draw_every_feature():
    assert {name for seed in CI_SEEDS for name in features_of(seed)} == {*SITE_FEATURES, *TIMELINE_FEATURES}


def test_what_is_drawn_is_a_scenario_file():
    for seed in range(100):
        document = draw(seed, features_of(seed))
        assert tomllib.loads(toml_text(document)) == document == draw(seed, features_of(seed))
        assert parse_scenario(document, f"seed {seed}").script.check_invariants


@pytest.mark.parametrize("left_out", [(), ("vendor",), ("DC coupling",), ("solar",)])
def test_the_features_fit_together(left_out):
    features = [name for name in (*SITE_FEATURES, *TIMELINE_FEATURES) if name not in left_out]
    for seed in range(30):
        assert len(parse_scenario(draw(seed, features), f"seed {seed}").site.loads) == 4


@pytest.mark.usefixtures("overdriven")
def test_a_failure_is_shrunk_to_a_file_that_fails_alike(windkeep, tmp_path):
    seed = next(seed for seed in range(50) if len(features_of(seed)) > 8 and Explorer().run(seed).breaches)
    result = windkeep("hil", "--explore", 1, "--seed", seed, "--out", tmp_path / "new", "--junit", tmp_path / "j.xml")
    [path] = (tmp_path / "new").iterdir()
    assert result.returncode == 1
    assert f"Seed {seed} failed." in result.stdout
    assert f"Its shrunk scenario is in {path}." in result.stdout
    assert "1 run broke the invariant" in result.stdout
    assert ElementTree.parse(tmp_path / "j.xml").find("testsuite/testcase").get("name") == f"seed {seed}"
    shrunk, drawn = tomllib.loads(path.read_text()), draw(seed, features_of(seed))
    assert len(toml_text(shrunk | {"description": ""})) < 0.8 * len(toml_text(drawn))
    again = windkeep("hil", path, "--trace", tmp_path / "trace.csv")
    assert again.returncode == 1
    assert shrunk["description"].split(" But at ")[1] in again.stdout
    assert (tmp_path / "trace.csv").read_text().startswith("at_s,soc,grid_kw,")


@pytest.mark.usefixtures("overdriven")
def test_json_counts_the_failures(windkeep, tmp_path):
    result = windkeep("hil", "--explore", 6, "--jobs", 1, "--shrink", 0, "--out", tmp_path, "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["runs"], report["failed"]) == (1, 6, len(list(tmp_path.iterdir())))
    assert max(report["by_invariant"].values()) <= report["failed"] <= sum(report["by_invariant"].values())
    assert not any(failure["shrunk"] for failure in report["failures"])


def test_shrinking_goes_first_to_one_failure_of_each_check():
    common, rare = (Breach("grid", check, 0.0, "") for check in ("import_held", "export_held"))
    outcomes = [Outcome(seed, found, 0.0) for seed, found in enumerate(([common], [], [common], [common, rare]))]
    assert targets(outcomes, 2) == [(0, common, True), (2, common, False), (3, rare, True)]


def test_other_processes_give_the_same_runs():
    with in_parallel(2) as map_jobs:
        [theirs] = map_jobs(Explorer().trace, [3])
    assert theirs.cycles == Explorer().trace(3).cycles


def test_an_owners_site_is_explored_without_reaching_it(windkeep, tmp_path, monkeypatch):
    reached = []
    monkeypatch.setattr(socket.socket, "connect", lambda _self, address: reached.append(address))
    monkeypatch.setattr(socket.socket, "bind", lambda _self, address: reached.append(address))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(OWN_SITE)
    result = windkeep("hil", "--explore", 1, "--site", "site.toml", "--shrink", 0, "--trace", "trace.csv", "--json")
    assert (json.loads(result.stdout)["runs"], reached) == (1, [])
    assert "loads.boiler.kw" in (trace := (tmp_path / "trace.csv").read_text())
    assert ",auto," in trace
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--seed", 3], "--seed: is for exploring; add --explore RUNS"),
        (["--explore", 2, "gusts"], "--explore: draws its own scenarios"),
        (["--explore", 2, "--trace", "t.csv"], "--trace: is for one run"),
        (["gusts", "--trace", "t.csv"], "check_invariants = true"),
        (["--explore", 2, "--out", "a-file/below"], "--out: a-file/below cannot be written to"),
        (["--explore", 2, "--site", "a-file"], "devices: there are none"),
    ],
)
def test_flags_that_cannot_work_are_refused(windkeep, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a-file").write_text(
        "battery = { capacity_kwh = 5, max_charge_kw = 2, max_discharge_kw = 2 }\ntariff = { buy = 0.3 }"
    )
    result = windkeep("hil", *arguments)
    assert (result.returncode, message in result.stderr) == (2, True)
