"""Telemetry names the sources that a site has, and no others."""

from types import SimpleNamespace

import pytest

from controller.config import parse_site
from controller.config.services import Mqtt
from controller.telemetry.home_assistant import discovery
from controller.telemetry.prometheus import metrics
from controller.telemetry.quantities import QUANTITIES

SITE = {
    "site": {"latitude": 55.0, "longitude": 10.0},
    "battery": {"capacity_kwh": 10.0, "max_charge_kw": 3.0, "max_discharge_kw": 3.0},
    "tariff": {"buy": 0.3, "sell": 0.0},
}
OF_SOURCES = {f"{source}_{what}" for source in ("wind", "solar") for what in ("kw", "kwh", "limit_kw")}


@pytest.mark.parametrize(
    ("sources", "keys"),
    [
        ({}, ""),
        ({"turbine": {"rated_kw": 0.0}}, "wind_kw wind_kwh"),
        ({"solar": {"rated_kw": 4.0}}, "solar_kw solar_kwh"),
        (
            {"turbine": {"rated_kw": 2.0}, "solar": {"rated_kw": 4.0, "curtailable": True}},
            "wind_kw wind_kwh solar_kw solar_kwh solar_limit_kw",
        ),
    ],
)
def test_entities_and_metrics_follow_the_sources(tmp_path, sources, keys):
    site, wanted = parse_site(SITE | sources, folder=tmp_path), set(keys.split())
    components = discovery(site, Mqtt())[1]["components"]
    assert {key for key in OF_SOURCES if "unique_id" in components[key]} == wanted
    assert all(components[key] == {"platform": "sensor"} for key in OF_SOURCES - wanted)
    values = dict.fromkeys((each.key for each in QUANTITIES), 1.0)
    loop = dict.fromkeys(("cycle", "missed_cycles", "late_s", "time_s"), 1)
    text = metrics(site, SimpleNamespace(as_dict=lambda: values, mode="auto", devices={}, alarms={}, **loop))
    assert {key for key in OF_SOURCES if f"\nwindkeep_{key.replace('kwh', 'kwh_total')} 1.0" in text} == wanted
