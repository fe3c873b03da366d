import json

import pytest


def test_the_demo_beats_no_battery_within_every_limit(windkeep):
    result = json.loads(windkeep("demo", "--json").stdout)
    assert (result["cycles"], result["violations"]) == (2880, 0)
    assert result["cost"] < result["cost_self_consumption"] < result["cost_without_battery"]
    assert result["soc_end"] >= result["soc_start"], "the saving must not come from emptying the battery"


def test_the_hybrid_demo_shows_replayed_wind_and_sun(windkeep, tmp_path):
    rows = "".join(f"2026-06-01T{hour}:00Z,1.0,2.0,0.5\n" for hour in range(11, 15))
    (tmp_path / "noon.csv").write_text(f"time,wind_kw,solar_kw,load_kw\n{rows}")
    (tmp_path / "site.toml").write_text('extends = "hybrid"\ndata.series = "noon.csv"\n')
    result = json.loads(windkeep("demo", "--site", tmp_path / "site.toml", "--days", 0.0125, "--json").stdout)
    assert (result["wind_kwh"], result["solar_kwh"]) == pytest.approx((0.3, 0.6), rel=0.05)
    assert result["violations"] == 0
