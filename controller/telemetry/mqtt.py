"""Publishes telemetry, setpoints and the schedule."""

import json
import math

from controller.config.services import Mqtt
from controller.control import Status
from controller.control.loop import Controller
from controller.devices.mqtt_client import MqttClient
from controller.planning import Plan


class Publisher:
    def __init__(self, config: Mqtt, client: MqttClient, controller: Controller) -> None:
        self._config, self._client, self._controller = config, client, controller
        self._sent: tuple[Plan, int] | None = None
        self._published_s = -math.inf
        client.status_topic = f"{config.topic}/status"

    def __call__(self, status: Status) -> None:
        topic, client, now_s = self._config.topic, self._client, self._controller.clock.monotonic()
        self._controller.alarms.set("mqtt", client.problem if status.cycle > 1 else None)
        if now_s - self._published_s >= (self._config.publish_s or 0.0):
            self._published_s, telemetry = now_s, status.as_dict()
            keys = ("time", "mode", "reason", "setpoint_kw", "wind_limit_kw", "dry_run")
            client.publish(f"{topic}/setpoint", json.dumps({key: telemetry[key] for key in keys}))
            client.publish(f"{topic}/telemetry", json.dumps(telemetry))
        if status.plan and client.problem is None and self._sent != (status.plan, client.connections):
            self._sent = (status.plan, client.connections)
            client.publish(f"{topic}/schedule", status.plan.json, retain=True)
