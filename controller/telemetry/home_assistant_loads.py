"""Home Assistant's entities for the flexible loads. No load's name enters a topic or a template's code."""

import hashlib
import json
import math
import re
from typing import Any

from controller.config import Site
from controller.runtime.load_messages import MOST_DAYS

Components = dict[str, dict[str, Any]]


def _key(name: str) -> str:
    plain = re.sub(r"[^a-zA-Z0-9]+", "_", name)[:40]
    return f"load_{plain}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def load_sensors(site: Site, expire_s: int) -> Components:
    kw = {"unit_of_measurement": "kW", "device_class": "power", "state_class": "measurement"}
    kwh, instant = {"unit_of_measurement": "kWh", "device_class": "energy"}, {"device_class": "timestamp"}
    components: Components = {}
    for index, name in enumerate(site.loads):
        load = f"value_json.loads[{index}]"
        for label, value, more in (
            ("power", f"{load}.taken_kw", kw),
            ("activity", f"{load}.reason[:255]", {}),
            ("progress", f"{load}.done_kwh", kwh),
            ("need", f"{load}.need_kwh", kwh),
            ("shortfall", f"{load}.short_kwh", kwh),
            ("deadline", f"{load}.deadline", instant),
            ("next run", f"{load}.runs[0].start if {load}.runs else None", instant),
        ):
            components[f"{_key(name)}_{label.replace(' ', '_')}"] = {
                "platform": "sensor",
                "name": f"{name} {label}",
                "value_template": f"{{{{ {value} }}}}",
                "expire_after": expire_s,
                **more,
            }
    return components


def load_controls(site: Site, topic: str) -> Components:
    components: Components = {}
    for index, (name, config) in enumerate(site.loads.items()):
        load = f"value_json.loads[{index}]"
        # Every Jinja tag opens with a brace, so the name's own are written as JSON escapes.
        quoted = json.dumps(name).replace("{", r"\u007b")
        need = f'{{"load": {quoted}, "action": "need", '
        controls: Components = {
            action: {"platform": "button", "payload_press": json.dumps({"load": name, "action": action})}
            for action in ("boost", "skip", "auto")
        }
        controls["energy wanted"] = {
            "platform": "number",
            "unit_of_measurement": "kWh",
            "mode": "box",
            "min": 0,
            "max": math.ceil(max(config.power_kw * 24 * MOST_DAYS, config.energy_kwh or 0.0)),
            "step": 0.1,
            "command_template": need + '"kwh": {{ value }} }',
            "value_template": f"{{{{ {load}.need_kwh }}}}",
        }
        controls["ready by"] = {
            "platform": "text",
            "pattern": r"^(([01]?[0-9]|2[0-3]):[0-5][0-9])?$",
            "command_template": need + '"by": {{ value | tojson }} }',
            "value_template": f"{{{{ {load}.by or '' }}}}",
        }
        for label, control in controls.items():
            about = {"name": f"{name} {label}", "command_topic": f"{topic}/load/set"}
            components[f"{_key(name)}_{label.replace(' ', '_')}"] = control | about
    return components
