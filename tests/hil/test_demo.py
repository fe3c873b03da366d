import json


def test_the_demo_beats_no_battery_within_every_limit(windkeep):
    result = json.loads(windkeep("demo", "--json").stdout)
    assert (result["cycles"], result["violations"]) == (2880, 0)
    assert result["cost"] < result["cost_self_consumption"] < result["cost_without_battery"]
    assert result["soc_end"] >= result["soc_start"], "the saving must not come from emptying the battery"


def test_the_hybrid_demo_shows_wind_and_sun(windkeep):
    result = json.loads(windkeep("demo", "--site", "hybrid", "--days", 0.5, "--json").stdout)
    assert min(result["wind_kwh"], result["solar_kwh"]) > 0.5
    assert result["violations"] == 0
