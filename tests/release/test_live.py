import json

import numpy as np
import pytest

from hil.virtual_time import run_virtual
from tests.release import live
from tests.release.pinning import FIXTURES, assert_kept


def test_topics_routes_and_metrics_are_kept(tmp_path):
    assert_kept("doors", live.doors(tmp_path))


def test_the_stored_days_and_minutes_are_exported_whole(tmp_path):
    assert_kept("exports", live.exports(tmp_path))


def test_a_controller_resumes_with_the_stored_books_override_prices_token_and_setting(tmp_path):
    facts = live.resumed(tmp_path)
    assert_kept("resumed", facts)
    assert (facts["the restored setting"], facts["buy_price"]) == (live.ORIGINAL, pytest.approx((0.03 + 0.01) * 1.1))


def test_a_controller_saves_beside_what_was_stored(tmp_path):
    before = live.exports(tmp_path / "before")
    run_virtual(live.resume(path := live.farm(tmp_path / "after"), seconds=70))
    after = live.exported(path)
    count = len(before["export time"])
    assert len(after["export time"]) > count
    for column in ("time", "soc", "grid_kw"):
        assert after[f"export {column}"][:count] == before[f"export {column}"]
    for column in ("day", "cost", "saving"):
        assert after[f"export --daily {column}"][0] == before[f"export --daily {column}"][0]
    assert after["export --daily hours"][1] > before["export --daily hours"][1]


def test_the_stored_schedule_and_hours_are_used(tmp_path):
    whole = run_virtual(live.resume(live.farm(tmp_path / "whole")))
    bare = run_virtual(live.resume(live.without(live.without(live.farm(tmp_path / "bare"), "schedule"), "hours")))
    assert whole.first["alarms"] == whole.later["alarms"] == {}
    # Before any new plan, only the schedule knows that this is the hour to charge.
    assert whole.first["setpoint_kw"] < -1 < bare.first["setpoint_kw"]
    # The stored hours had five times the load that the site file assumes.
    whole_kw, bare_kw = (np.mean([slot["load_kw"] for slot in seen.plan["slots"]]) for seen in (whole, bare))
    assert whole_kw > 1.1 * bare_kw


def test_the_released_weights_drive_the_battery(tmp_path):
    path, weights = live.farm(tmp_path, stored=False), FIXTURES / "levelling.json"
    path.write_text(path.read_text().replace("period_s = 5", f"period_s = 5, network_file = '{weights}'"))
    status, network = run_virtual(live.resume(path)).first, json.loads(weights.read_text())
    low, high = np.array(network["low"]), np.array(network["high"])
    x = 2 * (np.clip([status[name] for name in network["inputs"]], low, high) - low) / np.maximum(high - low, 1e-9) - 1
    for layer in network["layers"]:
        y = x @ np.array(layer["weights"]) + layer["biases"]
        x = np.tanh(y)
    expected_kw = y.item() * network["output_scale"]
    assert abs(expected_kw - 1.5) > 0.1, "following the load would pass too"
    assert status["setpoint_kw"] == pytest.approx(expected_kw, abs=0.01)
