"""Serves a device twin over MQTT."""

import json
from functools import partial
from typing import Any

from controller.config.devices import Point
from controller.devices import payload
from controller.devices.mqtt_client import MqttClient
from hil.twin import Twin


class MqttTwin:
    def __init__(self, twin: Twin, client: MqttClient) -> None:
        self._twin, self._client = twin, client
        for points in twin.config.setpoints.values():
            for point in points:
                client.subscribe(point.topic or "", partial(self._receive, point))

    def _receive(self, point: Point, message: bytes, retained: bool) -> None:
        try:
            raw = payload.number(payload.find(payload.parse(message), point.path))
        except KeyError:
            return
        if raw is not None and not retained:
            self._twin.written(point, raw)

    def publish(self) -> None:
        documents: dict[str, Any] = {}
        for point, raw in self._twin.raw_readings().items():
            topic = point.topic or ""
            documents[topic] = payload.placed(documents.get(topic), point.path, round(raw, 5))
        for topic, document in documents.items():
            self._client.publish(topic, json.dumps(document))
