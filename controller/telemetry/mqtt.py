"""Publishes telemetry, setpoints, the schedule and Home Assistant's discovery."""

import json
import math

from controller.config.devices import SOURCE_LIMITS
from controller.config.services import Mqtt
from controller.devices.mqtt_client import MqttClient
from controller.planning import Plan
from controller.runtime.loop import Controller
from controller.runtime.status import Status
from controller.telemetry.commands import Commands
from controller.telemetry.home_assistant import discovery

_SETPOINT_KEYS = ("time", "mode", "reason", "setpoint_kw", *SOURCE_LIMITS, "dry_run")


class Publisher:
    def __init__(self, config: Mqtt, client: MqttClient, controller: Controller) -> None:
        self._config, self._client, self._controller = config, client, controller
        self._sent: tuple[Plan, int] | None = None
        self._published_s, self._announced_in = -math.inf, 0
        client.status_topic = f"{config.topic}/status"
        if config.commands:
            Commands(config.topic, client, controller)
        if config.home_assistant:
            client.subscribe(f"{config.discovery_prefix}/status", self._home_assistant_says)

    def _home_assistant_says(self, message: bytes, _retained: bool) -> None:
        if message == b"online":
            self._announced_in = 0

    def __call__(self, status: Status) -> None:
        config, client, now_s = self._config, self._client, self._controller.clock.monotonic()
        self._controller.alarms.set("mqtt", client.problem)
        if client.problem:
            return
        if config.home_assistant and self._announced_in != client.connections:
            self._announced_in, self._published_s = client.connections, -math.inf
            topic, message = discovery(self._controller.site, config)
            client.publish(topic, json.dumps(message), retain=True)
        # Half a period early, or jitter would skip a cycle.
        if now_s - self._published_s >= (config.publish_s or 0.0) - self._controller.site.control.period_s / 2:
            self._published_s, telemetry = now_s, status.as_dict()
            client.publish(f"{config.topic}/setpoint", json.dumps({key: telemetry[key] for key in _SETPOINT_KEYS}))
            client.publish(f"{config.topic}/telemetry", json.dumps(telemetry))
        if status.plan and self._sent != (status.plan, client.connections):
            self._sent = (status.plan, client.connections)
            client.publish(f"{config.topic}/schedule", status.plan.json, retain=True)
