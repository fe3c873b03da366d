"""Home Assistant's MQTT discovery: one device with all its entities."""

import hashlib
import re
from typing import Any

from controller import __version__
from controller.config import Site
from controller.config.services import Mqtt
from controller.control.strategies.override import MODES
from controller.telemetry.home_assistant_loads import load_controls, load_sensors
from controller.telemetry.quantities import QUANTITIES, quantities_of


def device_id(config: Mqtt) -> str:
    """From the topic, which no two controllers share, so that renaming the site keeps its history."""
    plain = re.sub(r"[^a-zA-Z0-9]+", "_", config.topic)[:40]
    return f"{plain}_{hashlib.sha256(config.topic.encode()).hexdigest()[:6]}"


def discovery(site: Site, config: Mqtt) -> tuple[str, dict[str, Any]]:
    """The topic, and the message."""
    expire_s = round(max(60, 3 * site.control.period_s, 3 * (config.publish_s or 0)))
    components: dict[str, dict[str, Any]] = {}
    for each in quantities_of(site):
        value = f"value_json.{each.key}"
        components[each.key] = {
            "platform": "sensor",
            "name": each.name,
            # A reading that is not fresh is null, which renders as None: unknown, never 0.
            "value_template": f"{{{{ None if {value} is none else ({value} * 100) | round(2) }}}}"
            if each.unit == "%"
            else f"{{{{ {value} }}}}",
            "unit_of_measurement": each.unit.replace("{currency}", site.site.currency),
            "state_class": each.state_class,
            "expire_after": expire_s,
            **({"device_class": each.device_class} if each.device_class else {}),
        }
    for key, shown in (("learned_capacity_kwh", "capacity_kwh"), ("learned_round_trip", "round_trip_50")):
        components[key]["json_attributes_topic"] = f"{config.topic}/telemetry"
        components[key]["json_attributes_template"] = f"{{{{ value_json.battery.{shown} | tojson }}}}"
    components["mode"] = {"platform": "sensor", "name": "Mode", "value_template": "{{ value_json.mode }}"}
    components["reason"] = {"platform": "sensor", "name": "Activity", "value_template": "{{ value_json.reason[:255] }}"}
    components["problem"] = {
        "platform": "binary_sensor",
        "name": "Problem",
        "device_class": "problem",
        "value_template": "{{ 'ON' if value_json.alarms or value_json.mode == 'safe' else 'OFF' }}",
    }
    components["limited"] = {
        "platform": "binary_sensor",
        "name": "Limited by the grid operator",
        "value_template": "{{ 'OFF' if value_json.operator_import_kw is none "
        "and value_json.operator_export_kw is none else 'ON' }}",
    }
    controls: dict[str, dict[str, Any]] = {
        "override": {
            "platform": "select",
            "name": "Override",
            "options": list(MODES),
            "command_topic": f"{config.topic}/override/set",
            "value_template": "{{ value_json.override.mode if value_json.override else 'auto' }}",
        },
        "reserve": {
            "platform": "number",
            "name": "Reserve",
            "unit_of_measurement": "%",
            "min": 0,
            "max": 100,
            "command_topic": f"{config.topic}/reserve/set",
            "value_template": "{{ (value_json.reserve_soc * 100) | round | int }}",
        },
    }
    components |= load_sensors(site, expire_s)
    controls |= load_controls(site, config.topic)
    identity = device_id(config)
    for key, component in (components | controls).items():
        component["unique_id"] = f"{identity}_{key}"
    # A component with only its platform is removed, so none outlives its source or `commands = true`.
    components |= {each.key: {"platform": "sensor"} for each in QUANTITIES if each.key not in components}
    components |= (
        controls if config.commands else {key: {"platform": each["platform"]} for key, each in controls.items()}
    )
    return f"{config.discovery_prefix}/device/{identity}/config", {
        "device": {
            "identifiers": [identity],
            "name": site.site.name,
            "manufacturer": "Windkeep",
            "sw_version": __version__,
        },
        "origin": {"name": "Windkeep", "sw_version": __version__},
        "state_topic": f"{config.topic}/telemetry",
        "availability_topic": f"{config.topic}/status",
        "components": components,
    }
